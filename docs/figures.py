"""Draw the guides' pictures: `python docs/figures.py docs/images`."""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyvinecopulib as pv
from scipy import stats
from sklearn.gaussian_process.kernels import Matern

import skuq
from skuq import (
    Inputs,
    PolynomialChaos,
    SparseGrid,
    StochasticCollocation,
    TensorGrid,
    from_moments,
    plotting,
    problems,
)
from skuq.epistemic import SecondOrderProbability
from skuq.ouu import Mean, System
from skuq.reliability import johnson, pearson

MODEL = {"color": "0.6", "linewidth": 4, "label": "model"}


def panels(*titles, **options):
    size = (max(3 * len(titles), 5.5), 3)
    _, axes = plt.subplots(1, len(titles), figsize=size, layout="constrained", squeeze=False, **options)
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set_title(title, loc="left")
    return axes[0]


def surrogate():
    left, middle, right = panels("1. Run the model a few times", "2. Fit a surrogate", "3. Sample the surrogate")
    inputs = Inputs({"load": stats.norm(10, 1.5)})
    X = skuq.LatinHypercube(inputs, n_samples=8, random_state=3).generate()
    y = np.exp(X[:, 0] / 4)
    pce = PolynomialChaos(inputs, degree=3).fit(X, y)
    x = np.linspace(6, 14, 100)
    middle.plot(x, pce.predict(x[:, None]))
    for ax in (left, middle):
        ax.plot(X, y, "ko", markersize=4)
        ax.set(xlabel="load", ylabel="stress", xlim=(6, 14), ylim=(0, 35))
    right.hist(pce.sample(50_000, random_state=0), 60, range=(0, 35))
    right.set(xlabel="stress", ylabel="how often", yticks=[])


def families():
    left, right = panels("The same mean and deviation", "but not the same tail")
    x = np.linspace(500, 2000, 400)
    for family in ("uniform", "normal", "lognormal", "gumbel"):
        distribution = from_moments(family, mean=1000, std=150)
        left.plot(x, distribution.pdf(x), label=family)
        right.semilogy(x, distribution.sf(x))
    left.set(xlabel="load", ylabel="density", yticks=[])
    left.legend()
    right.set(xlabel="load", ylabel="probability of exceeding", ylim=(1e-6, 2))


def copulas():
    pairs = {
        "Gaussian": (pv.families.gaussian, 0.707),
        "Gumbel": (pv.families.gumbel, 2),
        "Clayton": (pv.families.clayton, 2),
    }
    for ax, (family, parameter) in zip(panels(*pairs, sharex=True, sharey=True), pairs.values(), strict=True):
        inputs = Inputs([stats.norm()] * 2, copula=pv.Bicop(family, parameters=np.array([[float(parameter)]])))
        ax.plot(*inputs.sample(3000, random_state=0).T, ".", markersize=2, alpha=0.5)
        ax.set(xlabel="wind, as a normal score")
    ax.figure.axes[0].set(ylabel="wave, as a normal score")


def random_field():
    left, right = panels("A few fixed shapes", "add up to any likely field")
    x = np.linspace(0, 2, 200)
    field = skuq.RandomField(x, mean=10, covariance=0.5**2 * Matern(0.8, nu=2.5))
    left.plot(x, field.modes.T * np.sqrt(field.eigenvalues))
    left.set(xlabel="position", ylabel="mode, times its deviation")
    right.plot(x, field.sample(6, random_state=0).T)
    right.set(xlabel="position", ylabel="area")


def groups():
    well = problems.borehole()
    indices = PolynomialChaos(well.inputs).fit_model(well.model).sobol_indices()
    left, right = panels("By input", "By group", sharex=True)
    plotting.SobolDisplay.from_result(indices, ax=left)
    plotting.SobolDisplay.from_result(indices.by_group({"geometry": ["rw", "r", "L"], "heads": ["Hu", "Hl"]}), ax=right)


def designs():
    inputs = Inputs({"a": stats.uniform(), "b": stats.uniform()})
    choices = {
        "Latin hypercube": skuq.LatinHypercube(inputs, n_samples=29, random_state=0),
        "Tensor grid": TensorGrid(inputs, n_nodes=9, rule="clenshaw_curtis"),
        "Sparse grid": SparseGrid(inputs, level=3, rule="clenshaw_curtis"),
    }
    points = {name: design.generate() for name, design in choices.items()}
    axes = panels(*(f"{name}, {len(X)} runs" for name, X in points.items()), sharex=True, sharey=True)
    for ax, X in zip(axes, points.values(), strict=True):
        ax.plot(*X.T, "o", markersize=4)
        ax.set(xlabel="first input")
    axes[0].set(ylabel="second input")


def jump():
    def slip(X):
        return (X[:, 0] > 0.55) * X[:, 0]

    x = np.linspace(0, 1, 300)[:, None]
    axes = panels("A polynomial ripples everywhere", "A spline errs only at the jump", sharey=True)
    for ax, interpolant in zip(axes, ["lagrange", "linear"], strict=True):
        design = TensorGrid([stats.uniform()], n_nodes=17, rule="clenshaw_curtis")
        fit = StochasticCollocation(design=design, interpolant=interpolant).fit_model(slip)
        ax.plot(x, slip(x), **MODEL)
        ax.plot(x, fit.predict(x), label="surrogate")
        ax.plot(design.generate(), slip(design.generate()), "ko", markersize=4, label="runs")
        ax.set(xlabel="load")
    axes[0].set(ylabel="slip")
    axes[0].legend()


def curve():
    inputs = {"dose": stats.uniform(80, 40), "uptake": stats.uniform(1, 1), "decay": stats.uniform(0.2, 0.2)}
    hours = np.linspace(0.25, 10, 40)

    def concentration(X):
        dose, uptake, decay = X.T[:, :, None]
        return dose * uptake / (uptake - decay) * (np.exp(-decay * hours) - np.exp(-uptake * hours))

    pce = PolynomialChaos(inputs, degree=4).fit_model(concentration)
    left, right = panels("How much it varies", "Which input matters when")
    plotting.FieldDisplay.from_estimator(pce, x=hours, ax=left)
    plotting.SobolFieldDisplay.from_estimator(pce, x=hours, ax=right)
    left.set(xlabel="hours", ylabel="concentration")
    right.set(xlabel="hours")


def four_moments():
    clutch = problems.fortini_clutch()
    moments = StochasticCollocation(clutch.inputs, design=TensorGrid(n_nodes=5)).fit_model(clutch.model).moments()
    (ax,) = panels("The lower tail of a clutch's angle")
    degrees = np.linspace(3.5, 7, 100)
    normal = stats.norm(moments.mean, moments.variance**0.5)
    for label, fit in {"normal": normal, "Pearson": pearson(moments), "Johnson": johnson(moments)}.items():
        ax.semilogy(degrees, fit.cdf(np.radians(degrees)), "--" if label == "Johnson" else "-", label=label)
    ax.semilogy(np.degrees(list(clutch.cdf)), list(clutch.cdf.values()), "ko", label="exact")
    ax.set(xlabel="angle, in degrees", ylabel="probability of not exceeding", xlim=(3.5, 7))
    ax.legend()


def probability_box():
    bar = System(lambda X: X[:, 1] / X[:, 0], {"load": stats.norm(100, 10)}, {"area": (2, 3)}, ["stress"])
    inner = StochasticCollocation(design=TensorGrid(n_nodes=2))
    ensemble = SecondOrderProbability(inner, n_samples=16).analyze(bar, Mean("stress"), {"area": stats.uniform(2, 1)})
    (ax,) = panels("One distribution for each possible area")
    plotting.ProbabilityBoxDisplay.from_result(ensemble, ax=ax)


def order():
    (ax,) = panels("More terms always fit the runs better")
    problem = problems.ishigami()
    X, new = np.split(problem.inputs.sample(1200, random_state=0), [200])
    degrees = range(1, 9)
    fits = [PolynomialChaos(problem.inputs, degree=p, solver="lstsq").fit(X, problem.model(X)) for p in degrees]
    for label, points in {"on the 200 runs that were fitted": X, "on new runs": new}.items():
        ax.semilogy(degrees, [1 - fit.score(points, problem.model(points)) for fit in fits], "o-", label=label)
    ax.set(xlabel="degree", ylabel="squared error over variance")
    ax.legend()


if __name__ == "__main__":
    warnings.simplefilter("ignore", skuq.SkuqWarning)  # some of these fits are poor on purpose
    plt.rcParams.update({"font.size": 9, "axes.titlesize": 10, "axes.spines.top": False, "axes.spines.right": False})
    drawings = [
        surrogate,
        families,
        copulas,
        random_field,
        groups,
        designs,
        jump,
        curve,
        four_moments,
        probability_box,
        order,
    ]
    for draw in drawings:
        draw()
        plt.savefig(Path(sys.argv[1], draw.__name__.replace("_", "-") + ".png"), dpi=100)
        plt.close()
