import json
import os
import pickle
import runpy
import struct
import subprocess
import sys
import zipfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

import skuq
from skuq import Inputs, PolynomialChaos, load, save
from skuq.persistence import _migrations, _table
from skuq.persistence._migrations._steps import as_record

KEPT = Path(__file__).parents[1] / "kept"
VERSIONS = sorted(int(file.stem.removeprefix("estimators-")) for file in KEPT.glob("estimators-*.skuq"))
make = runpy.run_path(str(KEPT / "make.py"))
behaviour, parabola, SQUARE = make["behaviour"], make["parabola"], make["SQUARE"]


@pytest.fixture(scope="module")
def cases():
    return make["cases"]()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.skuq"


def through(value, path):
    save(value, path)
    return load(path)


def manifest_of(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("skuq.json"))


def fields_in(path):
    fields = defaultdict(set)
    for tag, content in manifest_of(path)["objects"]:
        fields[tag] |= set(content)
    return {tag: names for tag, names in fields.items() if not tag.startswith("sklearn:")}


@pytest.mark.filterwarnings("ignore::skuq.AccuracyWarning")
def test_a_new_process_gets_identical_predictions_and_statistics(cases, path):
    save(cases, path)
    script = (
        "import runpy, sys, skuq; behaviour = runpy.run_path(sys.argv[1])['behaviour']; path = sys.argv[2]; "
        "skuq.save({name: behaviour(case, sampled=True) for name, case in skuq.load(path).items()}, path)"
    )
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-Wignore", "-c", script, KEPT / "make.py", path], check=True, env=env, timeout=600)
    np.testing.assert_equal(load(path), {name: behaviour(case, sampled=True) for name, case in cases.items()})


@pytest.mark.filterwarnings("ignore::skuq.AccuracyWarning")
@pytest.mark.parametrize("version", VERSIONS)
def test_every_format_still_opens(version):
    kept = load(KEPT / f"estimators-{version}.skuq")
    for name, (case, facts) in kept.items():
        for now, then in zip(behaviour(case), facts, strict=True):
            np.testing.assert_allclose(now, then, rtol=1e-8, atol=1e-10, err_msg=name)
    for name in kept.keys() & make["exact_surrogates"]().keys():
        for surrogate in (kept[name][0], clone(kept[name][0]).fit_model(parabola)):
            assert (surrogate.mean(), surrogate.var()) == pytest.approx((1 / 3, 19 / 45), rel=1e-6), name


@pytest.mark.filterwarnings("ignore::skuq.AccuracyWarning")
def test_a_refinement_goes_on_as_if_it_had_never_stopped(path):
    def go_on(refinement):
        for _ in range(3):
            if len(X := refinement.ask()):
                refinement.tell(X, make["wave"](X))
        return [refinement.history_.to_numpy(), refinement.ask(), *behaviour(refinement)]

    for refinement in make["refinements"]().values():
        loaded = through(refinement, path)
        np.testing.assert_equal(go_on(loaded), go_on(refinement))


@pytest.mark.filterwarnings("ignore::skuq.AccuracyWarning")
@pytest.mark.parametrize("version", VERSIONS)
def test_refinements_of_every_format_can_be_finished(version):
    kept = load(KEPT / f"estimators-{version}.skuq")
    for name in (name for name in kept if name.startswith("refining")):
        refinement = kept[name][0].set_params(max_evaluations=150)
        while len(X := refinement.ask()):
            refinement.tell(X, make["wave"](X))
        assert refinement.mean() == pytest.approx(np.sinh(1) * np.sin(2) / 2, rel=0.02), name


def test_a_file_of_each_format_is_kept():
    assert list(range(1, _migrations.FORMAT_VERSION + 1)) == VERSIONS
    assert [manifest_of(KEPT / f"estimators-{version}.skuq")["format"] for version in VERSIONS] == VERSIONS


@pytest.mark.parametrize("version", VERSIONS)
def test_no_field_changes_without_a_migration(version, cases, path):
    save(cases, path)
    now = fields_in(path)
    save(load(KEPT / f"estimators-{version}.skuq"), path)
    kept = fields_in(path)
    for fields in (now, kept):
        fields["polynomial_chaos"].discard("_preprocessing")  # only behind a scaler; the class has its default
    changed = {tag: now[tag] ^ kept[tag] for tag in now.keys() & kept.keys() if now[tag] != kept[tag]}
    assert not changed, "These fields need a step in skuq/persistence/_migrations"


def test_every_class_has_a_tag_and_a_case(cases, path):
    public = [getattr(skuq, name) for name in skuq.__all__]
    estimators = {cls for cls in public if isinstance(cls, type) and issubclass(cls, BaseEstimator)}
    assert estimators - set(_table._CLASSES.values()) == {skuq.Simulator}
    save(cases, path)
    assert set(_table._CLASSES) - {"copula_joint", "vine"} <= set(fields_in(path))  # those two are in the next test


@pytest.mark.parametrize("file", sorted(KEPT.glob("copula-*.skuq")), ids=lambda file: file.stem)
def test_a_copula_of_every_format_still_opens(file):
    pytest.importorskip("pyvinecopulib")
    assert {"copula_joint", "vine"} <= set(fields_in(file))
    case, facts = load(file)
    np.testing.assert_allclose(behaviour(case), facts, rtol=1e-8)


def test_using_an_estimator_adds_no_cache_to_its_file(path):
    pce = PolynomialChaos([stats.gumbel_r(), stats.Uniform(a=0, b=1)], degree=2).fit_model(parabola)
    save(pce, path)
    before = path.read_bytes()
    behaviour(pce, sampled=True), pce.quantile(0.9)
    save(pce, path)
    assert path.read_bytes() == before


def test_migrations_run_in_order(path, monkeypatch):
    def append(suffix):
        return {"old": lambda fields: ("old", {"text": fields["text"] + suffix})}

    migrations = {1: [append("1")], 2: [append("2"), append("3")], 3: [{"old": as_record}]}
    monkeypatch.setattr(_migrations, "FORMAT_VERSION", 4)
    monkeypatch.setattr(_migrations, "_MIGRATIONS", migrations)
    for version, text in [(1, "0123"), (2, "023")]:
        write(path, [["old", {"text": "0"}]], version)
        assert load(path).text == text


def test_distributions_as_parameters(path):
    """A clone holds SciPy's damaged copies of Normal(mu=, sigma=), and must still come back right."""
    given = make["inputs"]()
    marginals = [*given["variables"], *given["tables"], stats.norm, stats.poisson(2, loc=1), given["tables"][0](loc=2)]
    loaded = through(clone(PolynomialChaos(marginals)), path)
    assert Inputs(loaded.inputs) == Inputs(marginals)
    assert loaded.inputs[0].median() == 1


def test_a_solver_keeps_its_settings_and_not_its_fit(path):
    solver = Ridge(alpha=1e-9, fit_intercept=False).fit([[1], [2]], [1, 2])
    loaded = through(PolynomialChaos(SQUARE, degree=2, solver=solver).fit_model(parabola), path)
    assert loaded.solver.get_params() == solver.get_params()
    assert not hasattr(loaded.solver, "coef_")


class Ramp(stats.rv_continuous):
    def _cdf(self, x):
        return x**2


class MyChaos(PolynomialChaos):
    pass


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (PolynomialChaos(Inputs.from_rosenblatt(np.sinh, np.arcsinh, ["a"])), r"PolynomialChaos\.inputs.*sinh"),
        (PolynomialChaos({"a": Ramp(a=0, b=1, name="norm")()}), r"inputs\['a'\].*'Ramp'"),
        (PolynomialChaos(solver=parabola), r"solver cannot be saved.*function 'parabola'"),
        (MyChaos(), "'MyChaos'"),
        (skuq.Simulator(parabola), "'Simulator'"),
        (Ridge().fit([[1], [2]], [1, 2]), "fitted Ridge"),
        (GridSearchCV(Ridge(), {}, cv=2).fit(np.eye(4), range(4)), "best_estimator_"),
        ("model.skuq", "an estimator and then a path"),
    ],
)
def test_code_is_refused_by_name_and_the_old_file_stays(value, message, path):
    save([1], path)
    with pytest.raises(TypeError, match=message):
        save(value, path)
    assert load(path) == [1]


def write(path, objects=(), version=1, data=b"", compression=zipfile.ZIP_STORED, **more):
    manifest = {"format": version, "objects": objects, "root": {"ref": len(objects) - 1}, **more}
    with zipfile.ZipFile(path, "w", compression) as archive:
        archive.writestr("skuq.json", json.dumps(manifest))
        archive.writestr("arrays.bin", data)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"version": 99}, "format 99.*Upgrade skuq"),
        ({"version": "1"}, "its format is '1'"),
        ({"objects": [["this.s", {}]]}, "unknown kind 'this.s'"),
        ({"objects": [["distribution", {"recipe": "family", "arguments": ["describe"]}]]}, "describe"),
        ({"objects": [["distribution", {"recipe": "power", "arguments": [10, 10**12]}]]}, "arithmetic"),
        ({"objects": [["polynomial_chaos", {"predict": 1}]]}, "replace the method"),
        ({"objects": [["jacobi", {"p": 1}]]}, "'q'"),
        ({"objects": [["laguerre", {"shape": {"ref": 0}}]]}, "does not come earlier"),
        ({"objects": [["array", {"dtype": "<f8", "shape": [10**9, 10**9]}]]}, "declares a size"),
        ({"objects": [["array", {"dtype": "<f8", "shape": [-1]}]]}, "impossible size"),
        ({"objects": [["array", {"dtype": "object", "shape": [10**12], "items": [1]}]]}, "reshape"),
        ({"objects": [["array", {"dtype": "|O", "shape": [1]}]], "data": bytes(8)}, "unknown type"),
        ({"objects": [["hermite", {}]], "data": bytes(8)}, "there are 8"),
        ({"compression": zipfile.ZIP_DEFLATED}, "compressed"),
    ],
)
def test_bad_contents(content, message, path):
    write(path, **content)
    with pytest.raises(ValueError, match=message):
        load(path)
    assert "this" not in sys.modules


def distribution(recipe, *arguments):
    return ["distribution", {"recipe": recipe, "arguments": arguments}]


@pytest.mark.parametrize(
    ("library", "stored"),
    [
        ("SciPy", distribution("family", "future")),
        ("SciPy", distribution("variable", "Future", {"dict": []})),
        ("SciPy", distribution("made", "future", {"dict": []})),
        ("scikit-learn", ["sklearn:FutureRegressor", {}]),
        ("NumPy", ["random_state", {"state": {"dict": [["bit_generator", "Future"]]}}]),
    ],
)
def test_what_a_library_lacks_is_not_called_damage(library, stored, path):
    for recorded, advice in [
        ({"version": 1}, f"Upgrade {library}."),
        ({"version": 2, "libraries": {library: "10.0.0rc1"}}, f"Upgrade {library} to 10.0.0rc1"),
        ({"version": 2, "libraries": {library: "1.2.0"}}, f"Load it under {library} 1.2.0"),
    ]:
        write(path, [stored], **recorded)
        with pytest.raises(ValueError, match=f"skuq' holds the .*uture.*{advice}"):
            load(path)


def test_a_failure_to_rebuild_is_blamed_on_a_library_only_if_its_version_differs(path):
    save([1], path)
    libraries = manifest_of(path)["libraries"]
    assert libraries["SciPy"] == scipy.__version__
    stored = distribution("variable", "Uniform", {"dict": [["future", 1]]})
    for changed, message in [({"SciPy": "10.0"}, "Upgrade SciPy to 10.0"), ({"pandas": "10.0"}, "is damaged")]:
        write(path, [stored], version=2, libraries=libraries | changed)
        with pytest.raises(ValueError, match=message):
            load(path)


def test_a_setting_that_scikit_learn_lacks_is_dropped_with_a_warning(path):
    write(path, [["sklearn:Ridge", {"alpha": 2, "future": 1}]])
    with pytest.warns(skuq.DataWarning, match="future.*upgrade scikit-learn"):
        assert load(path).alpha == 2


def test_a_frame_of_format_1(path):
    text = ["array", {"dtype": "text", "shape": [2], "items": ["a", "b"]}]
    numbers = ["array", {"dtype": "<f8", "shape": [2]}]
    frame = ["frame", {"columns": ["x"], "values": [{"ref": 1}], "index": {"ref": 0}, "index_name": "run"}]
    write(path, [text, numbers, frame], data=struct.pack("<dd", 1, 2))
    pd.testing.assert_frame_equal(load(path), pd.DataFrame({"x": [1.0, 2.0]}, pd.Index(["a", "b"], name="run")))


def test_a_generator_of_format_1_has_the_same_children_at_each_loading():
    first, second = (load(KEPT / "estimators-1.skuq")["families"][0].random_state for _ in range(2))
    assert first.spawn(1)[0].random() == second.spawn(1)[0].random()


def test_truncated_altered_and_foreign_files(path):
    save([np.arange(100.0)], path)
    good = path.read_bytes()
    entry = good.index(b"PK\x01\x02") + 20
    np.savez(path.with_suffix(".npz"), a=[1])
    for content, message in [
        *((good[:n], "truncated") for n in range(10, len(good), 97)),
        (good.replace(struct.pack("<d", 50), struct.pack("<d", 51)), "CRC"),
        (good[:entry] + struct.pack("<II", 2**31, 2**31) + good[entry + 8 :], "declares 2,147,483,648 bytes"),
        (b"", "not written by skuq.save"),
        (pickle.dumps([1]), "pickle"),
        (path.with_suffix(".npz").read_bytes(), "lacks 'skuq.json'"),
        ((KEPT / "runs-1.sqlite").read_bytes(), "read_runs"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=message):
            load(path)
    with pytest.raises(FileNotFoundError):
        load(path.with_name("missing"))


def test_learnt_inputs_still_warn_of_the_dependence_that_they_ignore(path):
    X = np.random.default_rng(0).normal(size=(60, 2)).cumsum(axis=1)
    loaded = through(PolynomialChaos(degree=1).fit(X, X.sum(axis=1)), path)
    with pytest.warns(skuq.DataWarning, match="'x0' and 'x1' are correlated"):
        loaded.var()
