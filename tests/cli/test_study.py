import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skuq import read_table
from skuq.simulation import read_runs, run_table

needs_awk = pytest.mark.skipif(shutil.which("awk") is None, reason="the solver is an awk script")


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def test_each_family_and_the_correlation_are_as_stated(skuq):
    Path("study.toml").write_text(
        """
        version = 1
        [inputs]
        a = { family = "Lognormal", mean = 5, std = 1 }
        b = { family = "uniform", mean = 5, std = 1 }
        c = { family = "triangular", low = 0, mode = 0, high = 3 }
        d = { family = "normal", mean = 0, std = 1, low = 0 }
        e = { family = "integer", low = 1, high = 3 }
        f = { family = "loguniform", low = 1, high = 2 }
        wood = { family = "categorical", levels = { oak = 0.75, "=ash" = 0.25 } }
        [correlation]
        kind = "spearman"
        pairs = [["a", "b", 0.6]]
        """,
        "utf-8-sig",
    )
    skuq("design study.toml -n 1024 -o points.csv")
    points = read_table("points.csv")
    means = [5, 5, 1, (2 / np.pi) ** 0.5, 2, 1 / np.log(2)]
    np.testing.assert_allclose(points.mean(numeric_only=True), means, rtol=5e-3)
    assert points.a.corr(points.b, "spearman") == pytest.approx(0.6, abs=0.01)
    assert points.wood.value_counts().to_dict() == {"oak": 768, "=ash": 256}
    assert ",=ash" not in Path("points.csv").read_text()
    first = pd.DataFrame(json.loads(skuq("design study.toml -n 3 --json").stdout)["points"])
    pd.testing.assert_frame_equal(first, points[:3], check_exact=True)


def test_a_design_does_not_replace_results(skuq):
    skuq("design study.toml -o points.csv")
    skuq("design study.toml -o points.csv -n 5")
    pd.read_csv("points.csv").assign(y=1).to_csv("points.csv", index=False)
    assert "perhaps results" in skuq("design study.toml -o points.csv", code=1).stderr


@needs_awk
def test_a_study_runs_from_any_folder_and_resumes(skuq, monkeypatch, tmp_path):
    def interrupt(model, names, X):
        run_table(model, names, X[:3])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("skuq._cli._run.run_table", interrupt)
        assert "Finished runs are kept" in skuq("run study.toml --budget 12", code=130).stderr
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    result = skuq("run ../study.toml --budget 16 --method chaos --json -o runs.csv")
    assert "Made 13 new runs, and took 3 from the store" in result.stderr
    assert json.loads(result.stdout)["outputs"]["y"]["std"] == pytest.approx(13**0.5)
    assert len(read_runs(tmp_path / "study.sqlite")) == len(pd.read_csv("runs.csv")) == 16


@needs_awk
def test_some_failed_runs_are_told_and_all_stop_the_study(skuq, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    edit("solver.awk", "{ printf", '$2 > 4.5 { print "no mesh" > "/dev/stderr"; exit 3 } { printf')
    found = skuq.json("run study.toml --budget 16")
    assert found["outputs"]["y"]["mean"] == pytest.approx(16)
    assert "4 of 16 runs failed" in found["warnings"][0]
    edit("solver.awk", "4.5", "-1")
    said = skuq("run study.toml", code=1).stderr
    assert "The first 4 runs all failed" in said
    assert "no mesh" in said


@needs_awk
def test_labels_reach_the_solver_and_come_back_from_its_table(skuq):
    edit("study.toml", "g = 2", 'g = { family = "categorical", levels = ["2024-T3", "6061-T6"] }')
    edit("study.toml", "[model]", 'hot = { family = "categorical", levels = [true, false] }\n[model]')
    edit("deck.in", "{g}", "{g} {hot}")
    edit("solver.awk", "$3 * $2", '2 * ($3 == "2024-T3") + 4 * ($4 == "True")')
    by_solver = skuq.json("run study.toml --budget 20 -o runs.csv")["outputs"]["y"]
    assert by_solver["first_order"] == pytest.approx({"a": 1 / 6, "b": 0, "g": 1 / 6, "hot": 4 / 6})
    edit("runs.csv", "True", "TRUE")
    assert skuq.json("analyze runs.csv --study study.toml")["outputs"]["y"] == by_solver


@needs_awk
@pytest.mark.slow
def test_a_limit_is_found_within_the_budget_by_two_workers(skuq):
    failure = skuq.json("run study.toml --budget 60 --workers 2", "--limit", "y > 23")["failure"]
    # A twelfth of the integral of the normal tail beyond one deviation.
    assert failure["probability"] == pytest.approx(0.0833155 / 12, rel=0.1)
    assert failure["converged"]
    assert len(read_runs("study.sqlite")) <= 60


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[inputs]", "[input]", "input is not a known key. Did you mean 'inputs'?"),
        ("[inputs]", "version = 2\n[inputs]", "Upgrade"),
        ("std = 1", "stdev = 1", "inputs.a.stdev is not a known key. Did you mean 'std'?"),
        ("std = 1", "sigma = 1", "Did you mean 'std'?"),
        ('family = "normal', 'famly = "normal', "inputs.a.famly is not a known key. Did you mean 'family'?"),
        ('"normal"', '"lognorm"', "inputs.a.family cannot be 'lognorm'. Did you mean 'lognormal'?"),
        (", std = 1", "", "inputs.a.std is missing"),
        ("std = 1", "std = -1", "inputs.a: std must be"),
        ("std = 1", 'std = "1"', "inputs.a.std must be a finite number"),
        ("std = 1", "std = 1,5", "not valid TOML"),
        ("low = 0", "low = 7", "inputs.b.low must be below high"),
        ("low = 0", "low = 0, mean = 3", "inputs.b.mean cannot be given beside"),
        ("g = 2", "g = nan", "inputs.g must be a finite number or a table"),
        ("g = 2", "h = 2", "Write {h} where its value belongs"),
        ("templates", "template", "model.template is not a known key. Did you mean 'templates'?"),
        ('["deck.in",', '["dek.in",', "model: There is no template"),
        ('["awk", "-f", "solver.awk", "deck.in"]', '"awk"', "model.command must be a list"),
        ('read = "stdout.txt"', "", "model.read is missing"),
        ("read =", "timeout = 0\nread =", "model: timeout must be"),
        ("read =", 'protocol = "dakta"\nread =', "Did you mean 'dakota'?"),
        ("[model]", '[correlation]\npairs = [["a", "bb", 0.5]]\n[model]', "'bb', which is no input. Did you mean 'b'?"),
        ("[model]", '[correlation]\npairs = [["a", "b", 5]]\n[model]', "between -1 and 1"),
        ("[model]", '[correlation]\npairs = ["a", "b", 0.5]\n[model]', "correlation.pairs must be a list such as"),
    ],
)
def test_a_mistake_is_named_before_any_run(skuq, old, new, message):
    edit("study.toml", old, new)
    assert message in skuq("run study.toml", code=1).stderr
    assert not Path("study.sqlite").exists()
