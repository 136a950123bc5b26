"""The time that importing all of skuq adds to importing the parts of its dependencies that it uses."""

import subprocess
import sys

from _common import options

EVERYTHING = "from skuq import *"


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout


def main():
    repeats = 1 if options(__doc__).quick else 7
    loaded = python(f"{EVERYTHING}; import sys; print(*sys.modules)").split()
    packages = ("numpy", "scipy", "sklearn", "pandas", "joblib", "tqdm")
    parts = [name for name in loaded if name.split(".")[0] in packages and name.count(".") < 2 and "._" not in name]
    code = (
        f"from time import perf_counter as now; a = now(); import {', '.join(parts)}; b = now(); "
        f"{EVERYTHING}; print(b - a, now() - b)"
    )
    theirs, ours = min((tuple(map(float, python(code).split())) for _ in range(repeats)), key=lambda pair: pair[1])
    print(f"dependencies {theirs:.2f} s; skuq adds {ours:.2f} s")


if __name__ == "__main__":
    main()
