import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def runs(skuq):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.normal(10, 1, 24), "b": rng.uniform(0, 6, 24)})
    frame["y"] = frame.a + 2 * frame.b
    frame.to_csv("runs.csv", index=False)
    return frame


def test_help_loads_no_numerical_library(skuq):
    code = "import sys; from skuq._cli._commands import skuq; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
    assert "skuq analyze runs.xlsx" in subprocess.check_output([sys.executable, "-m", "skuq", "--help"], text=True)


def test_stated_inputs_give_the_closed_forms(skuq, runs):
    found = skuq.json("analyze runs.csv --study study.toml", "--limit", "Y < 10")
    y = found["outputs"]["y"]
    assert (found["version"], found["n_runs"], list(found["outputs"])) == (1, 24, ["y"])
    assert [y["mean"], y["std"], y["quantiles"]["0.5"]] == pytest.approx([16, 13**0.5, 16], rel=1e-3)
    assert y["first_order"] == y["total_order"] == pytest.approx({"a": 1 / 13, "b": 12 / 13, "g": 0})
    assert y["intervals"]["total_order"]["b"] == pytest.approx([12 / 13] * 2)
    assert y["error_estimate"] < 1e-20
    # The integral of a normal distribution function up to its mean is its density there.
    assert found["failure"]["probability"] == pytest.approx((2 * np.pi) ** -0.5 / 12, rel=0.01)


def test_how_a_file_was_saved_changes_nothing(skuq, runs):
    clean = skuq.json("analyze runs.csv --outputs y")
    low, high = clean["outputs"]["y"]["intervals"]["mean"]
    assert clean["outputs"]["y"]["mean"] == pytest.approx(runs.y.mean())
    assert high - low == pytest.approx(2 * 1.645 * runs.y.sem(), rel=0.3)
    text = runs[["y", "b", "a"]].rename(columns={"y": "Y [MPa]"}).to_csv(index=False, sep=";", decimal=",")
    Path("other.csv").write_text(f"Série 2\n\n{text}", "utf-16")
    assert skuq.json("analyze other.csv --outputs y") == clean


def test_bookkeeping_and_gaps_are_left_out_and_told(skuq, runs):
    runs = runs.assign(run=range(24), g=9.81, name=[f"job {i}" for i in range(24)], alloy=["6061-T6", "7075-T6"] * 12)
    runs.loc[3, "a"] = runs.loc[5, "y"] = np.nan
    runs.to_csv("runs.csv", index=False, na_rep="#N/A")
    found = skuq.json("analyze runs.csv --outputs y")
    assert (set(found["outputs"]["y"]["first_order"]), found["n_runs"]) == ({"a", "b", "alloy"}, 22)
    for told in ("'run' numbers", "'g' has the same", "'name' names", "'a' has no usable value in row 5", "in row 7"):
        assert told in " ".join(found["warnings"])


def test_noise_is_not_to_be_relied_on(skuq, runs):
    runs.assign(y=np.random.default_rng(1).normal(size=24)).to_csv("runs.csv", index=False)
    said = " ".join(skuq("analyze runs.csv --outputs y --method chaos --study study.toml").stdout.split())
    assert "Warning: Output 'y': The surrogate may leave" in said
    assert "Do not rely on these numbers" in said


@pytest.mark.slow
def test_the_default_method_with_a_factor_and_a_constant_output(skuq, runs):
    kinds = np.resize(["oak", "ash"], 24)
    runs.assign(wood=kinds, y=runs.a + 2 * (kinds == "oak"), z=5).to_csv("runs.csv", index=False)
    outputs = json.loads(skuq("analyze runs.csv --outputs y,z --inputs a --inputs wood --json").stdout)["outputs"]
    assert outputs["y"]["first_order"]["wood"] == pytest.approx(1 / (1 + runs.a.var(ddof=0)), abs=0.01)
    assert outputs["z"]["first_order"] == {"a": None, "wood": None}


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("runs.csv", 1, "with --outputs. There are 'a', 'b', 'y'"),
        ("runs.csv --outputs yy", 1, "no column 'yy'. Did you mean 'y'?"),
        ("runs.csv --outputs y --inputs a,y", 1, "both an input and an output"),
        ("runs.csv --outputs a,b,y", 1, "no column left for the inputs"),
        ("runs.csv --outputs y --limit z>1", 1, "must name an output, not 'z'"),
        ("runs.csv --outputs y --limit 250", 2, 'as in "stress > 250"'),
        ("runs.csv --outputs y --sheet Data", 1, "not a workbook"),
        ("runs.csv --outputs y --report runs.csv", 1, "would replace"),
        ("runs.csv --outputs y --report missing/report.html", 1, "does not exist"),
        ("runs.csv --study study.toml --inputs a", 1, "leave out --inputs"),
        ("short.csv --outputs y", 1, "2 usable runs of 'y'"),
        ("short.csv --study study.toml", 1, "no column for study.toml's input 'b'"),
        ("dirty.csv --outputs y", 1, "Row 3, column 'a': '2?' is not a number"),
        ("missing.csv --outputs y", 2, "does not exist"),
    ],
)
def test_mistakes_end_with_a_message(skuq, runs, arguments, code, message):
    Path("short.csv").write_text("a,y\n1,2\n3,5\n")
    Path("dirty.csv").write_text("a,y\n1,2\n2?,5\n3,4\n")
    result = skuq(f"analyze {arguments}", code=code)
    assert message in result.stderr
    assert not result.stdout
