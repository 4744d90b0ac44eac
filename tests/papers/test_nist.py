"""NIST's certified regressions, and CES and demand systems, from the starts that they come with."""

import functools
import json

import pytest

import fiml
from support import OUTSIDE, load_case

pytestmark = pytest.mark.skipif(not OUTSIDE.is_dir(), reason="../shared/cases is absent")
cached_case = functools.cache(load_case)


def cases(*folders, chosen):
    files = {name: OUTSIDE / name / "expected.json" for name in folders if OUTSIDE.is_dir()}
    return [
        pytest.param(name, check, id=check["name"])
        for name, file in files.items()
        for check in json.loads(file.read_text())
        if chosen(check)
    ]


def has_start(check):
    return "start" in check["fit"]


def assert_reproduced(case, check, **keywords):
    model, data = cached_case(case, check["model"], check.get("data", "data.csv"))
    fit = model.fit(data, **check["fit"] | keywords)
    assert fit.converged
    for key in ("params", "bse"):
        if expected := check.get(key):
            found = getattr(fit, key)[list(expected)].to_dict()
            assert found == pytest.approx(expected, rel=check["rtol"], abs=check.get("atol", 0))
    if "llf" in check:
        assert fit.llf == pytest.approx(check["llf"], abs=check["llf_atol"])
    if "llf_at_least" in check:
        assert fit.llf >= check["llf_at_least"]


@pytest.mark.parametrize(("case", "check"), cases("nist", "ces", "demand-food", chosen=has_start))
def test_from_the_given_start(case, check):
    assert_reproduced(case, check)


@pytest.mark.parametrize(("case", "check"), cases("nist", chosen=has_start))
def test_by_maximum_likelihood(case, check):
    """The certified standard errors are from the Gauss-Newton matrix, which is Amemiya's here."""
    assert_reproduced(case, check, method="fiml", cov="gls")


@pytest.mark.parametrize(
    ("case", "check"), cases("nist", chosen=lambda check: check["name"].endswith("linear"))
)
def test_linear_regressions(case, check):
    assert_reproduced(case, check)


@pytest.mark.parametrize("method", ["ols", "fiml"])
@pytest.mark.parametrize("name", ["gauss1", "eckerle4", "mgh17", "lanczos3"])
def test_a_degenerate_start_is_no_proof_against_identification(name, method):
    model, data = cached_case("nist", f"{name}.fiml", f"{name}.csv")
    with pytest.warns(fiml.ConvergenceWarning):
        fit = model.fit(data, method, start=dict.fromkeys(model.parameters, 1.0), maxiter=0)
    assert "told apart" not in fit.message
    assert "kink" not in fit.message


def test_two_step_sur_fails_with_its_first_step():
    model, data = cached_case("les-meat")
    start = {"b1": 0.25, "b2": 0.25, "b3": 0.25, "m1": 0, "m2": 0, "m3": 0, "m4": 0}
    with pytest.warns(fiml.ConvergenceWarning, match="in the first step.* limit of 3 iterations"):
        assert not model.fit(data, "sur", start=start, maxiter=3).converged
