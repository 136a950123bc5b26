"""Write the kept files of the current formats: python tests/kept/make.py

Users' files must open in every later release, and these stand for them. Once a format is released its files are never
remade, so existing ones are left alone.
"""

from pathlib import Path

import pandas as pd

from skuq import Simulator
from skuq.simulation import _store


def make_store(path):
    model = Simulator(
        lambda a, b: {"area": a * b, "g": a - b if a else float("nan")},
        gradient=lambda a, b: [[b, a], [1, -1]],
        call="keywords",
        on_error="nan",
        store=path,
        name="beam",
    )
    model.evaluate_gradient(pd.DataFrame({"a": [2, 0, 5], "b": [3, 1, 7]}))


if __name__ == "__main__":
    for make, name in [(make_store, f"runs-{_store.FORMAT_VERSION}.sqlite")]:
        if not (path := Path(__file__).with_name(name)).exists():
            make(path)
