import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LinearRegression

import skuq
from skuq import Categorical, Inputs, PolynomialChaos, Simulator, write_report
from skuq._report._effects import main_effects
from skuq._report._words import number

pytest.importorskip("jinja2")
pytest.importorskip("matplotlib")

SCRIPT = "<script>alert(1)</script>"
LONG = "a_name_that_is_much_too_long_to_fit_on_one_line_of_a_phone_$x^$_温度"
LINE = {"a": stats.norm(), "b": stats.uniform()}


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    inputs = Inputs({SCRIPT: stats.norm(1.234e9, 1e3), LONG: Categorical(["</svg>", "$\\frac\x1b", LONG])})
    X = inputs.sample(30, 0, as_frame=True)
    noise = np.random.default_rng(0).normal(0, 30, 30)
    y = pd.DataFrame({'"><img src=x>': X[SCRIPT] + 1e3 * (X[LONG] == LONG) + noise})
    path = tmp_path_factory.mktemp("report") / "report.html"
    return write_report(PolynomialChaos(inputs, degree=1).fit(X, y), path, title=SCRIPT, units={LONG: "<b>"})


def test_the_page_has_its_parts_in_order_and_no_markup_of_the_users(page):
    html = page.read_text("utf8")
    parts = [
        "Findings",
        "Distribution",
        "Sensitivities",
        "Main effects",
        "Held-out fit",
        "Warnings",
        "Inputs",
        "Method",
    ]
    places = [html.index(f">{part}</h") for part in parts]
    assert places == sorted(places)
    assert not any(text in html for text in ("<script", "<img src=x", "<b>", "</svg>", "://"))


@pytest.mark.slow
def test_the_page_in_a_browser(page):
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("needs Chromium")
    events = []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=["--disable-gpu"])
        tab = browser.new_page(viewport={"width": 390, "height": 800})
        for kind in ("console", "pageerror", "dialog"):
            tab.on(kind, lambda event: events.append(str(event)))
        tab.on("request", lambda request: events.append(request.url))
        tab.goto(page.as_uri())
        assert events == [page.as_uri()]
        assert SCRIPT in tab.inner_text(".shares")
        assert tab.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
        overflowing = """[...document.querySelectorAll('body *')].filter(
            e => e.getBoundingClientRect().right > 390 || e.clientWidth > 0 && e.scrollWidth > e.clientWidth + 2
        ).map(e => e.outerHTML.slice(0, 80))"""
        assert tab.evaluate(overflowing) == []
        assert tab.pdf(format="A4").count(b"/Type /Page\n") in (2, 3)
        browser.close()


def test_main_effects_are_conditional_means():
    correlation = pd.DataFrame([[1, 0.5], [0.5, 1]], ["a", "b"], ["a", "b"])
    inputs = Inputs({"a": stats.norm(), "b": stats.norm(), "k": Categorical(["q", "p"])}, correlation=correlation)
    pce = PolynomialChaos(inputs, degree=1).fit_model(
        Simulator(lambda a, b, k: a + 2 * b + (k == "p"), call="keywords")
    )
    of_a, of_k = main_effects(pce, [0, 2], [0], 0.9)
    np.testing.assert_allclose(of_a.averages[:, 0, 0], 2 * of_a.places + 0.5, atol=0.01)
    assert dict(zip(of_k.places, of_k.averages[:, 0, 0], strict=True)) == pytest.approx({"q": 0, "p": 1}, abs=0.01)


def test_a_fit_that_nothing_has_tested_says_so(tmp_path):
    regressor = skuq.as_surrogate(LinearRegression().fit([[0, 0], [1, 0], [0, 1]], [0, 1, 0]), LINE)
    with pytest.warns(skuq.AccuracyWarning, match="no intervals"):
        html = write_report(regressor, tmp_path / "report.html").read_text("utf8")
    assert "The accuracy is unknown" in html
    assert "a explains 100%" in html


def test_failed_runs_reach_the_reader(tmp_path):
    X = Inputs(LINE).sample(30, 0)
    with pytest.warns(skuq.DataWarning):
        pce = PolynomialChaos(LINE, degree=1, on_nan="drop").fit(X, np.r_[np.nan, X[1:, 0]])
    with pytest.warns(skuq.AccuracyWarning, match="1 of the runs failed"):
        assert "1 of the runs failed" in write_report(pce, tmp_path / "report.html").read_text("utf8")


def test_a_variance_that_does_not_exist_is_not_trusted(tmp_path):
    pce = PolynomialChaos({"a": stats.invweibull(1.5)}).fit_model(lambda X: X[:, 0])
    with pytest.warns(skuq.AccuracyWarning, match="no finite variance"):
        html = write_report(pce, tmp_path / "report.html").read_text("utf8")
    assert "no finite variance" in html
    assert "can be trusted" not in html


@pytest.mark.slow
def test_a_field_of_outputs_from_a_field_of_inputs(tmp_path):
    field = skuq.RandomField(np.linspace(0, 1, 20), covariance=RBF(0.5))
    grid = skuq.StochasticCollocation({"E": field, "p": stats.norm(0, 0.01)}, design=skuq.SparseGrid(level=2))
    grid.fit_model(lambda X: field.transform(X[:, :-1]) + X[:, -1:])
    html = write_report(grid, tmp_path / "report.html").read_text("utf8")
    assert html.count("E explains 100%") == 5
    assert "untested estimate" in html


@pytest.mark.parametrize(
    ("value", "spread", "text"),
    [
        (1234.567, 12, "1,234.6"),
        (-1e-9, 1, "0.00"),
        (2.1e11, 1e10, "2.100e+11"),
        (1.5e-7, 1e-8, "1.500e-07"),
        (5, 0, "5"),
    ],
)
def test_numbers_have_the_digits_of_their_spread(value, spread, text):
    assert number(value, spread) == text


def test_bad_calls(tmp_path):
    with pytest.raises(ValueError, match="not fitted"):
        write_report(PolynomialChaos(LINE), tmp_path / "report.html")
    with pytest.raises(ValueError, match="output"):
        write_report(PolynomialChaos(LINE, degree=1).fit_model(np.exp), tmp_path / "report.html", outputs=["z"])
