import numpy as np
import pytest
from scipy import stats

from skuq import (
    AccuracyWarning,
    AdaptiveRefinement,
    LatinHypercube,
    PolynomialChaos,
    Simulator,
    StochasticCollocation,
    TensorGrid,
)
from skuq._systems import make_analysis
from skuq.ouu import FeasibilityRobustness, Mean, Nominal, System

UQ = StochasticCollocation(design=TensorGrid(n_nodes=3))
INPUTS = {"load": stats.norm(10, 1), "length": stats.uniform(1, 2)}
PARAMETERS = {"width": (1, 3), "depth": (2, 6)}


def stress(*, depth, length, load, width):
    return load * length / (width * depth**2)


def backwards(mapping):
    return dict(reversed(mapping.items()))


@pytest.mark.parametrize("expansion", ["uncertain", "combined"])
@pytest.mark.parametrize("surrogate", [UQ, AdaptiveRefinement(PolynomialChaos())])
def test_model_is_given_the_systems_names(surrogate, expansion):
    def inputs(p):
        return {"load": stats.norm(p["load"], 1)}

    def model(*, load, width):
        return load * width

    # The inserted parameter shares its input's name, so a combined expansion has to call it something else.
    system = System(Simulator(model, call="keywords"), inputs, {"load": (5, 9), "width": (1, 3)}, inserted_only="load")
    analysis = make_analysis(system, [Mean("y"), Nominal("y"), FeasibilityRobustness("y")], surrogate, expansion)
    assert analysis.values(np.array([6.0, 2.0])) == pytest.approx([12, 12, 14])
    assert list(system.simulator.to_frame().columns) == ["width", "load", "y"]


def test_stored_runs_are_matched_by_name(tmp_path):
    def mean_and_runs(inputs, parameters):
        system = System(Simulator(stress, call="keywords", store=tmp_path / "runs.sqlite"), inputs, parameters)
        return system.evaluate(UQ, Mean("y"), {"width": 2, "depth": 5}), system.simulator.n_evaluations_

    exact = pytest.approx(10 * 2 / (2 * 5**2))
    assert mean_and_runs(INPUTS, PARAMETERS) == (exact, 9)
    assert mean_and_runs(backwards(INPUTS), backwards(PARAMETERS)) == (exact, 0)


def test_equal_columns_under_swapped_names_are_other_runs(tmp_path):
    def nominal(parameters):
        system = System(Simulator(stress, call="keywords", store=tmp_path / "runs.sqlite"), INPUTS, parameters)
        return system.evaluate(None, Nominal("y"), [2, 3])

    assert nominal(PARAMETERS) == pytest.approx(20 / (2 * 3**2))
    assert nominal(backwards(PARAMETERS)) == pytest.approx(20 / (3 * 2**2))


@pytest.mark.parametrize(("outputs", "last"), [(None, 30), (["c", "a"], 10), (["p", "q", "r"], 30)])
def test_minus_one_is_the_last_output(outputs, last):
    model = Simulator(lambda s, u: {"a": 10 + u, "b": 20 + u, "c": 30 + u}, call="keywords")
    system = System(model, {"u": stats.norm()}, {"s": (0, 1)}, outputs)
    assert system.evaluate(UQ, [Mean(-1), Nominal(-1)], 0.5) == pytest.approx([last, last])


def test_only_a_validated_error_casts_doubt_on_a_measure():
    def analyse(design):
        system = System(lambda X: np.cos(4 * X[:, 1]), {"u": stats.norm()}, {"s": (0, 1)})
        analysis = make_analysis(
            system, [Mean("y")], PolynomialChaos(degree=2, design=design, solver="lstsq"), "uncertain"
        )
        s = np.array([0.5])
        analysis.values(s)
        analysis.warn_of_doubts([(s, Mean("y"))])

    with pytest.warns(AccuracyWarning, match="unexplained"):
        analyse(LatinHypercube(n_samples=20))
    # The suite turns any warning into an error.
    analyse(TensorGrid(n_nodes=5))
    analyse(LatinHypercube(n_samples=3))
