"""OpenTURNS' reliability methods. Each returns its estimate and its number of runs."""

import numpy as np

from skuq import Inputs


def subset_sampling(ot, case, seed):
    """Its defaults, with 10,000 points in each level."""
    event, _, calls = _event(ot, case, seed)
    algorithm = _subset(ot, event, 10_000)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), sum(calls)


def active_learning(ot, case, seed):
    """Kriging with the U criterion under subset sampling.

    Its first design is spread as wide as skuq's, and has at least 12 points. With less, it often stops at once.
    """
    from openturns import experimental

    event, model, calls = _event(ot, case, seed)
    n_dims = len(case.inputs)
    spread = np.sqrt(1 + 9 / n_dims)
    X = ot.LHSExperiment(ot.Normal([0.0] * n_dims, [spread] * n_dims), max(12, n_dims + 6)).generate()
    kernel = ot.MaternModel([1.0] * n_dims, 2.5)
    fitter = ot.GaussianProcessFitter(X, model(X), kernel, ot.ConstantBasisFactory(n_dims).build())
    criterion = experimental.ActiveLearningUFunction(0.0, 2.0)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(fitter, _subset(ot, event, 5000), criterion)
    algorithm.setSimulationAlgorithmSeed(seed)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate(), sum(calls)


def _subset(ot, event, n_points):
    algorithm = ot.SubsetSampling(event)
    algorithm.setMaximumOuterSampling(n_points // 1000)
    algorithm.setBlockSize(1000)
    return algorithm


def _event(ot, case, seed):
    """Return failure as an event of standard normals, the model, and a list that gets the size of each call."""
    ot.Log.Show(ot.Log.NONE)
    ot.RandomGenerator.SetSeed(seed)
    inputs = Inputs(case.inputs)
    calls = []

    def run(U):
        calls.append(len(U))
        return case.model(inputs.from_normal(np.asarray(U)))[:, None]

    model = ot.PythonFunction(len(inputs), 1, func_sample=run)
    response = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(len(inputs))))
    return ot.ThresholdEvent(response, ot.Less(), 0.0), model, calls
