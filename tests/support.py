"""Finds the reference cases. Data whose terms of use are unclear are not in the repository."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import fiml
from fiml._estimate.sample_likelihood import SampleLikelihood
from fiml._model import compiled_of
from fiml._system import windows
from twin import differences

ROOT = Path(__file__).resolve().parent.parent
BUNDLED = ROOT / "tests" / "cases"
OUTSIDE = Path(os.environ.get("FIML_CASES", ROOT.parent / "shared" / "cases"))


def case_file(case, name):
    if (BUNDLED / case / name).exists():
        return BUNDLED / case / name
    if not OUTSIDE.is_dir():
        pytest.skip(f"{case}/{name} may not be redistributed, and ../shared/cases is absent")
    return OUTSIDE / case / name


def load_case(case, model="model.fiml", data="data.csv"):
    return fiml.Model.read(case_file(case, model)), fiml.read_data(case_file(case, data))


def checks(case):
    return json.loads((BUNDLED / case / "expected.json").read_text())


def dataset_of(model, data):
    compiled = compiled_of(model)
    return compiled.bind(compiled.table(data), {})


def sample_likelihood(model, data, params):
    """The core's likelihood and the point `params`, for tests of derivatives."""
    dataset = dataset_of(model, data)
    theta = np.array([params[name] for name in dataset.system.parameters.independent], dtype=float)
    span = windows.likelihood_span(dataset, None)
    return SampleLikelihood(dataset, span, theta, np.ones(len(theta), dtype=bool)), theta


def assert_exact_derivatives(model, data, params, rtol=1e-6):
    likelihood, x = sample_likelihood(model, data, params)
    status, _, gradient, hessian, _ = likelihood.function(x, 2)
    assert status == 0
    slopes = differences(lambda at: likelihood.function(at)[1], x)
    bends = differences(lambda at: likelihood.function(at, 1)[2], x)
    np.testing.assert_allclose(gradient, slopes, rtol=rtol, atol=rtol * (1 + abs(slopes).max()))
    np.testing.assert_allclose(hessian, bends, rtol=rtol, atol=rtol * (1 + abs(bends).max()))
