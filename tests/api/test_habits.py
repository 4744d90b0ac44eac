"""What people type from their habits in other packages is refused with our spelling of it."""

import numpy as np
import pytest

import fiml

DATA = dict(zip("xy", np.random.default_rng(0).normal(size=(2, 30)), strict=True))


def refusal(relation):
    with pytest.raises(fiml.FimlError) as caught:
        fiml.Model(f"parameters b\nequation e: {relation}").fit(DATA)
    return str(caught.value).splitlines()[0]


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        ("L.x", "written x(-1) here"),
        ("l2.x", "written x(-2) here"),
        ("F.x", "written x(+1) here"),
        ("D.x", "written diff(x) here"),
        ("LD.x", "written diff(x(-1)) here"),
        ("S4.x", "written diff(x, 4) here"),
        ("L.(x + 1)", "lag(x, 1)"),
        ("d(x)", "Write diff(x)"),
        ("x(t-2)", "written x(-2) here"),
        ("x[-1]", "written x(-1) here"),
        ("x[t - 1]", "written x(-1) here"),
        ("x[_n-1]", "written x(-1) here"),
        ("x_{t-1}", "written x(-1) here"),
        ("x(-1 to -4)", "pdl"),
        ("@trend", "trend(1960)"),
        ("@movav(x, 4)", "movavg(x, 4)"),
        ("np.log(x)", "write log"),
        ("c(1)*x", "`parameters a b`"),
        ("x + ar(1)", "`errors: ar(1)`"),
        ("x + MA(2)", "`errors: ma(2)`"),
        ("(x > 0 and x < 1)", "(a > 0)*(b > 0)"),
        ("(x <> 0)", "!="),
        ("gamma(x)", "The functions are abs, atan,"),
    ],
)
def test_our_spelling(typed, ours):
    message = refusal(f"y = b*{typed}")
    assert ours in message
    assert "Did you mean x" not in message


def test_on_the_left_and_in_a_formula():
    assert "written diff(y) here" in refusal("D.y = b*x")
    assert "has = where a formula has ~" in refusal("y ~ x")
    with pytest.raises(fiml.ModelError, match="where a formula has ~"):
        fiml.Model("y ~ x")


def test_such_names_are_still_names():
    fit = fiml.Model("parameters b\nequation e: y = b*L.x").fit({"y": DATA["y"], "L.x": DATA["x"]})
    assert fit.nobs == 30
