import codecs
import os
import re
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import skuq
from skuq import DataWarning, ExternalModel, SimulationError, Simulator
from skuq.epistemic import IntervalAnalysis
from skuq.ouu import BiLevel, Mean, ReliabilityIndex, System
from skuq.simulation import read_runs
from skuq.simulation._external._templates import Placeholders
from skuq.simulation._external._text import to_number

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")

X = pd.DataFrame({"a": [1.0, 2.5, 0.1], "b": [3.0, -1.0, 1 / 3]})
SOLVER = """#!/bin/sh
awk '{ printf "y = %.17g\\n", $1 + FACTOR * $2 }' deck.in > out.txt
"""


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """Work in an empty folder, and return the one that holds the runs' folders."""
    (tmp_path / "scratch").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


def write_program(name, text):
    Path(name).write_text(text)
    Path(name).chmod(0o755)


@pytest.fixture
def solver():
    """y = a + 2 b, from a deck."""
    write_program("solver", SOLVER.replace("FACTOR", "2"))
    Path("deck.in").write_text("{a} {b}\n")
    return ExternalModel(["./solver"], templates=["deck.in"], read="out.txt")


def shell(script, **options):
    return ExternalModel(["sh", "-c", script, "sh", "{a}", "{b}"], **{"read": "out"} | options)


def is_gone(pid):
    for _ in range(500):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.01)
    return False


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_program_gets_every_digit_by_name_and_leaves_no_folder(solver, scratch, n_jobs):
    os.chdir(scratch)  # its paths were fixed when it was made
    model = Simulator(solver, n_jobs=n_jobs)
    np.testing.assert_array_equal(model(X[["b", "a"]]).ravel(), X.a + 2 * X.b)
    assert list(model.get_feature_names_out()) == ["y"]
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(("given", "seen"), [(None, 1), ("7", 7)])
def test_programs_side_by_side_are_started_from_this_process_and_share_its_cores(monkeypatch, given, seen):
    monkeypatch.setenv("OMP_NUM_THREADS", given) if given else monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    model = Simulator(shell("echo $PPID $OMP_NUM_THREADS > out"), n_jobs=os.cpu_count() + 1)
    assert model(X).tolist() == [[os.getpid(), seen]] * len(X)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.floats(allow_nan=False))
def test_a_value_survives_the_round_trip_through_text(value):
    assert to_number(Placeholders(["x"]).fill("{x}", {"x": value})) == value


def test_other_braces_stay():
    text = "{a} {ab} {a: 1} {{a}} {a:10.3e} {n:3d} ${HOME} { a } {f(x)} {"
    filled = Placeholders(["a", "n", "f(x)"]).fill(text, {"a": 0.5, "n": 4.0, "f(x)": -1.0})
    assert filled == "0.5 {ab} {a: 1} {0.5}  5.000e-01   4 ${HOME} { a } -1.0 {"


@pytest.mark.parametrize(("field", "message"), [("{a:4.3f}", "too wide"), ("{a:d}", "whole number")])
def test_a_value_that_does_not_fit_its_field_fails(field, message):
    with pytest.raises(RuntimeError, match=message):
        ExternalModel(["echo", field], read="stdout.txt")(a=12.5)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_template_keeps_its_encoding_and_line_ends(encoding):
    Path("case/system").mkdir(parents=True)
    Path("case/system/deck").write_bytes("\xb5 = {a}\r\n".encode(encoding))
    Path("case/mesh").write_bytes(bytes(range(256)))
    seen = {}

    def read(folder):
        seen.update(deck=(folder / "case/system/deck").read_bytes(), mesh=(folder / "case/mesh").read_bytes())
        return 0

    ExternalModel(["true"], templates=["case"], read=read)(a=2)
    assert seen == {"deck": "\xb5 = 2.0\r\n".encode(encoding), "mesh": bytes(range(256))}


def test_arguments_reach_the_program_as_they_are():
    argument = "$(touch hit); {a} *"
    model = ExternalModel(["printf", "%s", argument], read=lambda run: len((run / "stdout.txt").read_text()))
    assert model(a=1) == len("$(touch hit); 1.0 *")


def test_a_script_is_run_where_it_is_and_an_old_result_is_never_read():
    Path("library.py").write_text("FACTOR = 3")
    Path("solve.py").write_text("import sys, library\nif sys.argv[1] != '0.0': open(sys.argv[2], 'w').write('3')")
    Path("out.txt").write_text("99")
    model = ExternalModel([sys.executable, "-S", "solve.py", "{a}", "out.txt"], read="out.txt")
    assert model(a=1) == 3
    with pytest.raises(RuntimeError, match="missing"):
        model(a=0)
    assert Path("out.txt").read_text() == "99"


def reading(name, content, **options):
    Path("content").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ExternalModel(["cp", Path("content").absolute(), name], read=name, **options)()


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("o.json", '{"f": 1.5, "g": -2, "status": "ok", "done": true}', {"f": 1.5, "g": -2}),
        ("o.json", '{"tip": {"u": [1, 2]}}', {"tip.u[0]": 1, "tip.u[1]": 2}),
        ("o.json", "[1, 2.5]", [1, 2.5]),
        ("o.json", "7", 7),
        ("o", "Solving...\r\nv(out) = 6.5e-01\r\nf=1.0D+03 MPa\r\nmode = fast\r\n", {"v(out)": 0.65, "f": 1000}),
        ("o", "f = 1\nf = 1.5-101\n# g = 3", {"f": 1.5e-101}),
        ("o", codecs.BOM_UTF8 + b"f = 2", {"f": 2}),
        ("o", "f = 2\r\n".encode("utf-16"), {"f": 2}),
        ("o", "\xb5 = 2".encode("cp1252"), {"\xb5": 2}),
        ("o.csv", 'f,"g, net"\r\n1,2d0\r\n', {"f": 1, "g, net": 2}),
        ("o.csv", ",f\n0,4\n", {"f": 4}),
        ("o.csv", "f;g\n1,5;2\n", {"f": 1.5, "g": 2}),
        ("o.csv", "f,1\ng,2\n", {"f": 1, "g": 2}),
        ("o.csv", "u\n1\n2\n", {"u[0]": 1, "u[1]": 2}),
        ("o", " 1.0\t2.0\n", [1, 2]),
        ("o", "  0.25D+01\n", 2.5),
    ],
)
def test_results_are_read(name, content, expected):
    assert reading(name, content) == expected


def test_outputs_pick_and_name_results():
    assert reading("o", "time = 1:02\nf = 1\ng = 2", outputs=["g", "f"]) == {"g": 2, "f": 1}
    assert reading("o", "1 2", outputs=["g", "f"]) == {"g": 1, "f": 2}
    with pytest.raises(RuntimeError, match="no value for 'g'"):
        reading("o", "f = 1", outputs=["g"])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("o.json", '{"f": 1.'),
        ("o.json", '{"f": null}'),
        ("o.json", "{}"),
        ("o", "f = 1\ng = *****"),
        ("o", "f = 1\ng ="),
        ("o", "f = 1,5"),
        ("o", "f = 1.2e"),
        ("o", "f = NaN"),
        ("o", "Segmentation fault"),
        ("o", b"\x00\x81\xff"),
        ("o.csv", "f,g\n"),
        ("o.csv", "f,g\n1"),
        ("o.csv", "f,g\n1,"),
    ],
)
def test_a_garbled_result_is_a_failure(name, content):
    with pytest.raises(RuntimeError, match=r"result file|NaN"):
        reading(name, content)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("echo 'f = 1' > out; exit 3", "exit status 3"),
        ("kill -9 $$", "signal 9"),
        ("exit", "out is missing"),
        (": > out; exit", "out is empty"),
        ("echo 'f = 1.2.3' > out; exit", "in place of a number"),
        ("echo 'f = nan' > out; exit", "NaN"),
        ("sleep 600", "timed out after 2 s"),
    ],
)
def test_a_failure_names_its_point_folder_and_stderr(scratch, fault, message, n_jobs):
    program = shell(f'seq 99 >&2; echo diverged >&2; if [ $1 = 2.5 ]; then {fault}; fi; echo "f = $1" > out')
    with pytest.raises(SimulationError, match=f"a=2.5, b=-1.0: .*{message}") as caught:
        Simulator(program, timeout=2, n_jobs=n_jobs)(X)
    (folder,) = scratch.iterdir()
    assert str(folder) in str(caught.value)
    assert re.search(r"99\s+diverged", str(caught.value))
    assert " 50\n" not in str(caught.value)


def test_a_run_that_lacks_an_output_has_failed(scratch):
    program = shell('echo "f = $1" > out; [ $1 = 2.5 ] || echo "g = $2" >> out')
    np.testing.assert_array_equal(Simulator(program, on_error="nan")(X), X.where(X.a != 2.5))
    assert len(list(scratch.iterdir())) == 1


@pytest.mark.parametrize(("keep", "n_kept"), [("all", 3), ("failed", 1), ("none", 0)])
def test_keep_folders(scratch, keep, n_kept):
    Simulator(shell("[ $1 != 2.5 ] && echo 1 > out", keep_folders=keep), on_error="nan")(X)
    assert len(list(scratch.iterdir())) == n_kept


def test_a_timeout_ends_all_descendants(tmp_path):
    """One child is orphaned within the process group, and another has left the group."""
    leaver = f"{sys.executable} -S -c 'import os, time; os.setsid(); print(os.getpid(), flush=True); time.sleep(600)'"
    program = shell(f"(sleep 600 & echo $! >> {tmp_path}/pids); {leaver} >> {tmp_path}/pids & wait")
    with pytest.raises(SimulationError, match="timed out"):
        Simulator(program, timeout=2)(X)
    assert [is_gone(int(pid)) for pid in Path("pids").read_text().split()] == [True, True]


@pytest.mark.parametrize(
    ("command", "options", "error", "message"),
    [
        ("./solver deck.in", {}, TypeError, "must be a list"),
        ([], {}, ValueError, "name a program"),
        (["./solver"], {"templates": "deck.in"}, TypeError, "must be a list"),
        (["./solver"], {"read": None}, TypeError, "read must"),
        (["./solver"], {"read": "../out"}, ValueError, "inside a run's folder"),
        (["./solver"], {"read": "deck.in"}, ValueError, "both a template and the result"),
        (["./solver"], {"keep_folders": True}, ValueError, "keep_folders"),
        (["./solver"], {"protocol": "json"}, ValueError, "protocol"),
        (["./solver"], {"outputs": ["f", "f"]}, ValueError, "different names"),
        (["./solver"], {"templates": ["dek.in"]}, FileNotFoundError, "no template"),
        (["./slover"], {}, FileNotFoundError, "no program"),
        (["./deck.in"], {"templates": []}, (PermissionError, ValueError), "not executable|placeholder"),
        (["./solver", "{a}", "{B}"], {"templates": []}, ValueError, "placeholder for 'b'"),
    ],
)
def test_mistakes_are_refused_before_any_run(solver, scratch, command, options, error, message):
    options = {"templates": ["deck.in"], "read": "out.txt"} | options
    with pytest.raises(error, match=message):
        Simulator(ExternalModel(command, **options), on_error="nan")(X)
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("file", "text", "part"),
    [("deck.in", "{b} {a}\n", "the template deck.in"), ("solver", SOLVER.replace("FACTOR", "3"), "the executable")],
)
def test_a_changed_file_is_noticed(solver, file, text, part):
    remembering = Simulator(solver)
    old = remembering(X)
    Simulator(solver, store="runs")(X)
    Path(file).write_text(text)
    new = (X.b + 2 * X.a if file == "deck.in" else X.a + 3 * X.b).to_numpy()[:, None]
    np.testing.assert_array_equal(remembering(X), new)
    with pytest.warns(DataWarning, match=f"{part}.*name='ExternalModel'"):
        np.testing.assert_array_equal(Simulator(solver, store="runs")(X), new)
    np.testing.assert_array_equal(Simulator(solver, store="runs", name="ExternalModel")(X), old)
    assert len(read_runs("runs")) == 2 * len(X)


def test_a_template_that_is_edited_during_a_study_is_still_watched(solver):
    def read(folder):
        Path("deck.in").write_text("{b} {a}\n")
        return float((folder / "out.txt").read_text().split()[-1])

    model = Simulator(ExternalModel(["./solver"], templates=["deck.in"], read=read))
    np.testing.assert_array_equal(model(X), X.a + 2 * X.b)
    np.testing.assert_array_equal(model(X), X.b + 2 * X.a)


def test_a_moved_project_and_a_growing_log_are_no_change(solver, tmp_path, monkeypatch):
    log = tmp_path / "log"
    log.touch()
    write_program("solver", SOLVER.replace("FACTOR", "2") + 'echo run >> "$1"')
    Path("moved").mkdir()
    for folder in (tmp_path, tmp_path / "moved"):
        for name in ("solver", "deck.in"):
            shutil.copy(tmp_path / name, tmp_path / "moved")
        monkeypatch.chdir(folder)
        Simulator(ExternalModel(["./solver", log], templates=["deck.in"], read="out.txt"), store=tmp_path / "runs")(X)
    assert len(log.read_text().split()) == len(X)


INPUTS = {"a": stats.norm(1, 3), "b": stats.norm(0, 2)}  # so y = a + 2 b is N(1, 5)


@pytest.mark.parametrize(
    "surrogate",
    [
        skuq.PolynomialChaos(INPUTS, degree=1),
        skuq.StochasticCollocation(INPUTS),
        skuq.DimensionReduction(INPUTS),
        skuq.MultiElementChaos(INPUTS),
        skuq.AdaptiveRefinement(skuq.PolynomialChaos(INPUTS)),
    ],
    ids=lambda surrogate: type(surrogate).__name__,
)
@pytest.mark.doubted
def test_every_surrogate_takes_a_program(solver, surrogate):
    surrogate.fit_model(solver)
    np.testing.assert_allclose(np.ravel([surrogate.mean(), surrogate.std()]), [1, 5], rtol=1e-3)


def test_reliability_design_and_bounds_take_a_program(solver):
    assert skuq.reliability.form(solver, INPUTS, threshold=-9, tail="lower").beta == pytest.approx(2, rel=1e-4)
    system = System(solver, {"b": INPUTS["b"]}, {"a": (0, 10)})
    uq = skuq.StochasticCollocation(design=skuq.TensorGrid(n_nodes=2))
    design = BiLevel(uq).minimize(system, Mean("y"), [ReliabilityIndex("y", 0) >= 2])
    np.testing.assert_allclose(design.x, [8], rtol=1e-4)
    bounds = IntervalAnalysis(uq).bounds(system, [Mean("y")])
    np.testing.assert_allclose([bounds.lower, bounds.upper], [[0], [10]], atol=1e-6)


def test_a_program_on_a_dask_cluster(solver):
    distributed = pytest.importorskip("distributed")
    from joblib import parallel_config

    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster), parallel_config("dask"):
        y = Simulator(solver, n_jobs=2, store="runs", timeout=60)(X)
    np.testing.assert_array_equal(y.ravel(), X.a + 2 * X.b)
    assert len(read_runs("runs")) == len(X)


# A driver as Dakota's users write them: it reads either form by position, and obeys the active set vector.
DRIVER = """
import sys
lines = [line.replace("{", "").replace("}", "").split() for line in open(sys.argv[1])]
pairs = [(words[0], words[2]) if words[1] == "=" else (words[1], words[0]) for words in lines]
n = int(pairs[0][1])
x = {tag: float(value) for tag, value in pairs[1 : n + 1]}
requests = [int(value) for tag, value in pairs if tag.startswith("ASV_")]
order = [tag.split(":")[1] for tag, value in pairs if tag.startswith("DVV_")]
a, b = x["a"], x["b"]
responses = list(zip(requests, [a * b, a - b], [{"a": b, "b": a}, {"a": 1, "b": -1}]))
with open(sys.argv[2], "w") as results:
    if a == 0:
        sys.exit(results.write("  FAIL: no mesh") and 0)
    for number, (request, value, slopes) in enumerate(responses):
        if request & 1:
            print(repr(value).replace("e", "D"), f"f{number}", file=results)
    for request, value, slopes in responses:
        if request & 2:
            print("[", *(slopes[name] for name in order), "]", file=results)
"""


@pytest.mark.parametrize("protocol", ["dakota", "dakota-aprepro"])
def test_a_dakota_driver_runs_unchanged(protocol):
    Path("driver.py").write_text(DRIVER)
    command = [sys.executable, "-S", "driver.py"]
    driver = ExternalModel(command, protocol=protocol, outputs=["area", "g"])
    model = Simulator(driver, gradient=driver.gradient)
    np.testing.assert_array_equal(model(X), np.c_[X.a * X.b, X.a - X.b])
    np.testing.assert_array_equal(model.evaluate_gradient(X), [[[b, a], [1, -1]] for a, b in X.to_numpy()])
    assert list(model.get_feature_names_out()) == ["area", "g"]
    assert ExternalModel(command, protocol=protocol)(b=1e-30, a=2) == 2e-30
    with pytest.raises(SimulationError, match="FAIL: no mesh"):
        model(X.assign(a=0.0))


# As Dakota 6.16 writes them, but for a seventeenth digit.
PARAMETERS = {
    "dakota": """\
                                          1 variables
                     1.5000000000000000e+00 x
                                          1 functions
                                          1 ASV_1:f
                                          1 derivative_variables
                                          1 DVV_1:x
                                          0 analysis_components
""",
    "dakota-aprepro": """\
                    { DAKOTA_VARS     =                      1 }
                    { x               = 1.5000000000000000e+00 }
                    { DAKOTA_FNS      =                      1 }
                    { ASV_1:f         =                      1 }
                    { DAKOTA_DER_VARS =                      1 }
                    { DVV_1:x         =                      1 }
                    { DAKOTA_AN_COMPS =                      0 }
""",
}


@pytest.mark.parametrize("protocol", PARAMETERS)
def test_the_parameters_file_has_dakotas_spacing_and_a_number_for_each_run(protocol, scratch):
    driver = ExternalModel(["sh", "-c", "echo 1 > $2", "sh"], protocol=protocol, outputs=["f"], keep_folders="all")
    Simulator(driver, n_jobs=2, store=False)(pd.DataFrame({"x": [1.5] * 4}))
    files = {path.read_text() for path in scratch.glob("*/params.in")}
    assert len(files) == 4
    assert all(text.startswith(PARAMETERS[protocol]) for text in files)


@pytest.mark.parametrize("results", ["", "1", "1 2 3", "1 f g 2", "1 [ 1 ] 2", "1 FAIL", "1 nan", "1 2 [ 1"])
def test_bad_dakota_results(results):
    driver = ExternalModel(["sh", "-c", f"echo '{results}' > $2", "sh"], protocol="dakota", outputs=["f", "g"])
    with pytest.raises(RuntimeError, match=r"results\.out|NaN"):
        driver(x=1)
