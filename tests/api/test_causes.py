"""A fit that the data or the sample make impossible is refused with the true cause and its cure."""

import numpy as np
import pytest

import fiml

METHODS = ["fiml", "ols", "2sls", "liml", "sur", "3sls", "lad"]
DUMMY = "parameters a b c\nequation e: y = a + b*x + c*d\n"
THREE = "".join(f"parameters c{i} b{i}\nequation e{i}: y{i} = c{i} + b{i}*x\n" for i in "123")
X, Z, E, V = np.random.default_rng(0).normal(size=(4, 60))
T = np.arange(1, 61)


def refusal(text, data, method, **keywords):
    with pytest.raises(fiml.EstimationError) as caught:
        fiml.Model(text).fit(data, method, **keywords)
    return str(caught.value)


@pytest.mark.parametrize("method", METHODS)
def test_a_dummy_lost_to_another_equation(method):
    text = DUMMY + "parameters g\nequation f: z = g*x(-4)"
    data = {"x": X, "y": X + E, "z": Z, "d": 1.0 * (T == 2)}
    message = refusal(text, data, method)
    for words in ("d is zero", "5 to 60", "x(-4) in equation f", 'sample="each"'):
        assert words in message
    assert fiml.Model(text).check(data, method).problems == [message]


@pytest.mark.parametrize("method", ["fiml", "2sls"])
@pytest.mark.parametrize(
    ("more", "d", "keywords", "words"),
    [
        ("", T > 50, {"sample": (1, 40)}, "d is zero throughout the sample that was asked for"),
        ("sample 1 40", T > 50, {}, "its end is set by the `sample` statement"),
        ("", T > 99, {}, "d is zero throughout the data"),
        ("omit: d", T > 50, {}, "d is zero throughout the periods that are not left out"),
        ("sample 2 40\nerrors: ar(1)", T > 50, {}, "d is zero throughout the sample, 2 to 40"),
        ("", T < 50, {"sample": (1, 40)}, "the constant and d are collinear, since d does not"),
        ("", 2 * X, {}, "x and d are collinear. Drop"),
    ],
)
def test_regressors_that_say_nothing(method, more, d, keywords, words):
    message = refusal(DUMMY + more, {"x": X, "y": X + E, "d": 1.0 * d}, method, **keywords)
    assert words in message
    assert "each" not in message


def test_a_model_that_was_identified_on_another_sample():
    model, data = fiml.Model(DUMMY), {"x": X, "y": X + E, "d": 1.0 * (T > 50)}
    model.fit(data)
    with pytest.raises(fiml.EstimationError, match="d is zero"):
        model.fit(data, sample=(1, 40))


def test_left_sides_that_add_up():
    data = {"x": X, "y1": X / 2 + E, "y2": X / 4 + V, "y3": X / 4 - E - V}
    for method in ("fiml", "sur", "3sls"):
        assert "e1, e2 and e3 add up to a known total" in refusal(THREE, data, method)
    alone = fiml.Model(THREE).fit(data, "2sls")
    assert alone.params["b1"] == pytest.approx(np.polyfit(X, data["y1"], 1)[0])
    with pytest.warns(fiml.FimlWarning, match="add up to a known total, or very nearly"):
        fiml.Model(THREE).fit({name: values.round(2) for name, values in data.items()})


def test_a_true_failure_of_identification_is_still_called_one():
    text = """parameters a b c d g h
    equation demand: q = a + b*p + c*z
    equation supply: q = d + g*p + h*z
    endogenous q p"""
    assert "not identified" in refusal(text, {"q": X, "p": E, "z": Z}, "fiml")
