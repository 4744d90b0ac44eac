"""The reference cases. Each check in `cases/*/expected.json` names its source and its tolerance."""

import warnings

import pytest

import fiml
from support import BUNDLED, checks, load_case

CHECKS = [
    pytest.param(folder.name, check, id=f"{folder.name}: {check['name']}")
    for folder in sorted(BUNDLED.iterdir())
    for check in checks(folder.name)
]


def assert_close(found, check, key):
    rtol, atol = check.get("rtol", 0), check.get("atol", 0)
    for name, value in check.get(key, {}).items():
        assert abs(found[name] - value) <= atol + rtol * abs(value), f"{key} of {name}"


@pytest.mark.filterwarnings("ignore:.*where the sample ends")
@pytest.mark.parametrize(("case", "check"), CHECKS)
def test_reference(case, check):
    model, data = load_case(case, check["model"], check.get("data", "data.csv"))
    if "solve" in check or "control" in check:
        if "solve" in check:
            path = model.solve(check["at"], data, **check["solve"])
        else:
            best = model.control(check["at"], data, **check["control"])
            assert best.converged
            assert best.objective == pytest.approx(check["objective"], rel=1e-7)
            path = best.path
        for name in check["values"]:
            assert_close(path[name].rename(str), check | check["values"], name)
        return
    if "at" in check:
        llf = model.loglike(check["at"], data, **check.get("options", {}))
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fiml.FimlWarning)
            fit = model.fit(data, **check["fit"])
        llf = fit.llf
        # A historical optimizer may stop by its own rule short of the strict test.
        assert fit.converged or "optimizer" in check["fit"]
        assert fit.nobs == check.get("nobs", fit.nobs)
        assert_close(fit.params, check, "params")
        assert_close(fit.bse, check, "bse")
    if "llf" in check:
        assert llf == pytest.approx(check["llf"], abs=check["llf_atol"])
    if "llf_at_least" in check:
        assert llf >= check["llf_at_least"]
