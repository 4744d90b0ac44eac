"""The pictures hold the numbers that they claim to."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import fiml

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def fit(klein, klein_data):
    return klein.fit(klein_data)


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure.axes


def test_actual_and_fitted(fit, klein_data):
    panels = drawn(fit.plot_fit())
    assert panels[1].get_title("left") == "investment: I"
    actual, fitted = panels[1].lines
    np.testing.assert_allclose(actual.get_xydata(), klein_data.I.loc[1921:].reset_index())
    np.testing.assert_allclose(actual.get_ydata() - fitted.get_ydata(), fit.resid.investment)


def test_the_correlogram_gives_ljung_and_boxs_statistic(fit):
    [panel] = drawn(fit.plot_acf("wages", lags=3))
    r = np.array([bar.get_height() for bar in panel.containers[0]])
    expected = fit.test_serial_correlation(3).statistic["wages"]
    assert 21 * 23 * np.sum(r**2 / (21 - np.arange(1, 4))) == pytest.approx(expected)


def test_the_history(fit, klein, klein_data):
    [panel] = drawn(fit.plot_history())
    np.testing.assert_allclose(panel.lines[0].get_ydata(), fit.history.J)
    with pytest.raises(fiml.FimlError, match="by 2sls"):
        klein.fit(klein_data, "2sls").plot_history()


def test_lag_weights(klein_data):
    lag = fiml.Model("parameters a b d\nequation c: C = a + [b/(1 - d*L)] X").fit(klein_data).lag()
    [panel], weights = drawn(lag.plot(6, alpha=0.1)), lag.weights(6)
    np.testing.assert_allclose(panel.lines[0].get_ydata(), weights.estimate)
    top = panel.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((weights.estimate + 1.644854 * weights.bse).max())


def test_the_fan(fit, klein_data):
    simulation = fit.simulate(draws=50, sample=(1938, 1941))
    assert len(drawn(simulation.plot())) == 3
    [panel] = drawn(simulation.plot("X"))
    data, median = panel.lines
    np.testing.assert_allclose(data.get_ydata(), klein_data.X.loc[1930:])
    np.testing.assert_allclose(
        median.get_ydata(), [klein_data.X[1937], *simulation.quantile(0.5).X]
    )
    top = panel.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(simulation.quantile(0.95).X.max())


def test_a_short_span_of_quarters_is_labelled_by_quarter():
    data = {"period": ["1990Q3", "1990Q4", "1991Q1", "1991Q2"], "y": [1, 3, 2, 5]}
    [panel] = drawn(fiml.Model("parameters a\nequation e: y = a").fit(data).plot_fit())
    assert "1991Q1" in [label.get_text() for label in panel.get_xticklabels()]


def test_drawing_on_the_users_axes(fit):
    figure, panels = pyplot.subplots(2)
    assert fit.plot_fit(["wages", "consumption"], ax=panels) is figure
    assert fit.plot_history(ax=panels[0]) is figure
    assert [len(panel.lines) > 0 for panel in panels] == [True, True]
    with pytest.raises(fiml.FimlError, match="each of 3 panels"):
        fit.plot_acf(ax=panels)


def test_bad_requests_leave_no_figure(fit):
    for call, message in [
        (lambda: fit.plot_fit("wage"), "Did you mean wages"),
        (lambda: fit.plot_fit([]), "nothing to draw"),
        (lambda: fit.plot_acf(lags=21), "too many"),
        (lambda: fit.plot_acf(alpha=5), "between 0 and 1"),
        (lambda: fit.simulate(draws=2).plot("G"), "not an endogenous variable"),
    ]:
        with pytest.raises(fiml.FimlError, match=message):
            call()
    assert not pyplot.get_fignums()


def test_without_matplotlib(fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(fiml.FimlError, match="pip install matplotlib"):
        fit.plot_fit()


def test_importing_the_package_loads_nothing_heavy():
    code = (
        "import sys, fiml; print(*{'matplotlib', 'scipy.stats', 'scipy.optimize'} & {*sys.modules})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not done.stdout.strip()
