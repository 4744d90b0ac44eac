"""`Results.save` and `fiml.load`."""

import json
import os

import numpy as np
import pandas as pd
import pytest

import fiml
from fiml._cli import main
from fiml._saving.document import checksum
from support import ROOT, case_file, load_case

# Each was written once. Every later release must read them, so they are never remade.
VERSION_1 = ROOT / "tests" / "fixtures" / "klein-v1.json"
VERSION_2 = ROOT / "tests" / "fixtures" / "klein-v2.json"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.json"


def assert_survives(fit, path):
    fit.save(path)
    json.loads(path.read_text(), parse_constant=pytest.fail)
    loaded = fiml.load(path)
    assert loaded.summary() == fit.summary()
    assert loaded.summary().as_csv() == fit.summary().as_csv()
    assert (loaded.sample, loaded._fit.options) == (fit.sample, fit._fit.options)
    for name in ("resid", "fittedvalues", "history", "iterates", "maxima"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(fit, name), check_freq=False)
    pd.testing.assert_frame_equal(loaded.cov_params(), fit.cov_params())
    pd.testing.assert_frame_equal(loaded.solve(), fit.solve(), check_freq=False)


def rewritten(path, change):
    """The fixture, changed by a program that knows how to sign it."""
    saved = json.loads(VERSION_1.read_text())
    del saved["checksum"]
    change(saved)
    path.write_text(json.dumps(saved | {"checksum": checksum(saved)}))
    return path


def test_version_1_can_still_be_read(klein, klein_data):
    loaded, fit = fiml.load(VERSION_1), klein.fit(klein_data)
    assert loaded.llf == pytest.approx(-83.3238, abs=1e-4)
    assert "-83.3238" in loaded.summary()
    pd.testing.assert_series_equal(loaded.bse, fit.bse)
    pd.testing.assert_frame_equal(loaded.solve(), fit.solve(), atol=1e-5)


def test_version_2_can_still_be_read(klein_data):
    """The fit is by GMM, with clusters, weights, omitted periods and an active bound."""
    loaded = fiml.load(VERSION_2)
    fit = loaded.model.fit(klein_data, "gmm", cov="cluster", groups=klein_data.index // 2)
    assert (loaded.nobs, loaded.params["b"]) == (19, 0.4)
    assert "at bound" in loaded.summary()
    pd.testing.assert_frame_equal(loaded.cov_params(), fit.cov_params())
    pd.testing.assert_frame_equal(loaded.resid, fit.resid)
    pd.testing.assert_frame_equal(loaded.test_overidentification(), fit.test_overidentification())


@pytest.mark.parametrize(
    "keywords",
    [
        *({"method": method} for method in ("fiml", "ols", "2sls", "liml", "sur", "lad")),
        {"method": "3sls", "iterate": True, "dof": True, "cov": "sandwich"},
        {"method": "2slad", "options": {"q": np.float32(0.25)}},
        {"method": "fdyn", "dynamic": np.int64(2)},
        {"optimizer": "chow-fair"},
        {"search": True, "seed": 3, "fixed": {"a1": 0.0}, "sample": (1922, 1941)},
        {"fixed": {f"{letter}{k}": 0.1 for letter in "abc" for k in range(4)}},
    ],
    ids=str,
)
def test_every_method(klein, klein_data, path, keywords):
    assert_survives(klein.fit(klein_data, **keywords), path)


@pytest.mark.parametrize(
    ("more", "fixed"),
    [
        ("restrict a1 + a2 = 0.3\nrestrict b1 = c1^2", {}),
        ("restrict a1 = a2", {"a1": 0.1}),
        ("sample wages: 1924 1941\nerrors wages: ma(1) # λ", {"wages.ma1": 0.2}),
    ],
)
def test_restrictions_samples_and_supplied_variables(klein, klein_data, path, more, fixed):
    data = klein_data.drop(columns="P")
    assert_survives(fiml.Model(klein.text + more).fit(data, "2sls", fixed=fixed), path)


def test_a_fit_on_the_boundary(path):
    model, data = load_case("wall")
    with pytest.warns(fiml.ConvergenceWarning):
        assert_survives(model.fit(data), path)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(-5, 25),
        pd.period_range("1990Q2", periods=30, freq="Q-MAR", name="fiscal"),
        pd.period_range("1990-11", periods=30, freq="M"),
        pd.period_range("1990", periods=30, freq="Y"),
        pd.date_range("1990-01-01", periods=30, freq="QS", name="DATE"),
        pd.date_range("1990-01-31", periods=30, freq="ME", tz="Europe/Paris"),
    ],
    ids=lambda index: str(index.dtype),
)
def test_every_kind_of_period(path, index):
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((30, 2)), index, ["x", "y"])
    data.iloc[0], data.iloc[-1, 0] = np.nan, np.inf
    model = fiml.Model("parameters a b\nequation e: y = a*x(-1) + b*y(-1)")
    assert_survives(model.fit(data), path)


def test_the_file_does_not_depend_on_which_parameter_is_eliminated(klein, klein_data, tmp_path):
    fit = fiml.Model(klein.text + "restrict a1 = 0.3 - a2").fit(klein_data, "3sls")
    fit.save(tmp_path / "a.json")
    saved = json.loads((tmp_path / "a.json").read_text())
    del saved["checksum"]
    saved["model"] = klein.text + "restrict a2 = 0.3 - a1"
    loaded = fiml.load(rewritten(tmp_path / "b.json", lambda other: other.update(saved)))
    assert loaded._fit.system.parameters.independent != fit._fit.system.parameters.independent
    pd.testing.assert_series_equal(loaded.params, fit.params)
    pd.testing.assert_frame_equal(loaded.cov_params(), fit.cov_params())


def test_a_file_may_be_laid_out_anew(path):
    text = json.dumps(json.loads(VERSION_1.read_text()), indent=4, sort_keys=True)
    path.write_bytes(text.replace(".0,", ",").replace("\n", "\r\n").encode("utf-8-sig"))
    assert fiml.load(path).summary() == fiml.load(VERSION_1).summary()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:2000], "damaged"),
        (lambda text: "", "not JSON"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "[]", "not a saved fit"),
        (lambda text: text.replace("null", "NaN"), "holds NaN"),
        (lambda text: text.replace('"a0": 18.', '"a0": 19.'), "edited"),
        (lambda text: text.replace('"checksum"', '"sum"'), "edited"),
        (lambda text: text.replace('_version": 1', '_version": "1"'), "edited"),
        (lambda text: text.replace('_version": 1', '_version": 9'), "version 9.*Upgrade"),
    ],
)
def test_a_damaged_file_is_refused(path, damage, message):
    path.write_text(damage(VERSION_1.read_text()))
    with pytest.raises(fiml.FimlError, match=message):
        fiml.load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda saved: saved.pop("samples"), "lacks 'samples'"),
        (lambda saved: saved["params"].pop("b2"), "No value is given for b2"),
        (lambda saved: saved["resid"]["wages"].pop(), "wages has 20 values"),
        (lambda saved: saved["data"].update(periods=["1920", "2000"]), "not 81"),
        (lambda saved: saved["samples"].update(wages=["1900", "1920"]), "beyond the data"),
        (lambda saved: saved["options"].update(method="4sls"), "method cannot be"),
        (lambda saved: saved.update(model=None), "A model is text"),
    ],
)
def test_a_file_that_is_signed_but_wrong_is_refused(path, change, message):
    with pytest.raises(fiml.FimlError, match=message):
        fiml.load(rewritten(path, change))


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(fiml.FimlError, match="No space left"):
        fiml.load(VERSION_1).save(path)
    assert (path.read_text(), list(path.parent.iterdir())) == ("old", [path])


def test_bad_paths(tmp_path):
    fit = fiml.load(VERSION_1)
    for target in (tmp_path, tmp_path / "absent" / "fit.json", None):
        with pytest.raises(fiml.FimlError, match=r"cannot be written|name of a file"):
            fit.save(target)
    with pytest.raises(fiml.FimlError, match="no file"):
        fiml.load(tmp_path / "fit.json")


def test_the_commands_save_and_solve(path, tmp_path, capsys):
    data = tmp_path / "data.csv"
    data.write_bytes(case_file("klein", "data.csv").read_bytes())
    files = [str(case_file("klein", "model.fiml")), str(data)]
    assert main(["fit", *files, "--method", "3sls", "--save", str(path)]) == 0
    assert capsys.readouterr().out == fiml.load(path).summary() + "\n"
    assert main(["solve", *files, "--params", str(path), "--json"]) == 0
    solved = json.loads(capsys.readouterr().out)
    assert solved["X"]["1941"] == pytest.approx(fiml.load(path).solve().X[1941])
    assert main(["fit", *files, "--save", str(data)]) == 2
    assert "would overwrite" in capsys.readouterr().err
