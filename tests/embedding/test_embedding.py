"""Compiles programs and modules against the installed package, and runs them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from importlib import metadata, util
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import fiml
from fiml._cli import main
from support import ROOT

CC = shlex.split(os.environ.get("CC", "cc"))
EXAMPLES, SOURCES = ROOT / "examples", ROOT / "tests" / "embedding"
STRICT = ["-Wall", "-Wextra", "-Werror"]

pytestmark = pytest.mark.skipif(
    sys.platform == "win32" or not shutil.which(CC[0]), reason="needs a Unix C compiler"
)


def run(*command, status=0, **keywords):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **keywords)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def flags():
    return shlex.split(run(sys.executable, "-m", "fiml", "config", "--cflags", "--libs").stdout)


def compile_c(source, target, *flags):
    run(*CC, *shlex.split(os.environ.get("CFLAGS", "")), source, "-o", target, *flags)
    return target


def run_activated(program, status=0):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return run(program, status=status, env=os.environ | {"PATH": path})


def import_c(source, folder, flags, *more):
    target = folder / (source.stem + sysconfig.get_config_var("EXT_SUFFIX"))
    late = ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
    includes = [flag for flag in flags if flag.startswith("-I")]
    compile_c(source, target, "-shared", "-fPIC", *late, *includes, *more)
    spec = util.spec_from_file_location(source.stem, target)
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_the_c_example_estimates_kleins_model(tmp_path, flags, klein, klein_data):
    done = run_activated(compile_c(EXAMPLES / "klein.c", tmp_path / "klein", *STRICT, *flags))
    *rows, last = done.stdout.splitlines()
    fit = klein.fit(klein_data)
    assert (last, done.stderr) == ("log likelihood -83.3238", "")
    assert [row.split()[0] for row in rows] == list(klein.parameters)
    printed = np.loadtxt(rows, usecols=(1, 2))
    np.testing.assert_allclose(printed, np.c_[fit.params, fit.bse], atol=1e-4)


def test_the_c_example_minimizes_by_dfp(tmp_path, flags):
    program = compile_c(EXAMPLES / "rosenbrock.c", tmp_path / "rosenbrock", *STRICT, *flags)
    assert run_activated(program).stdout.startswith("f(1.000000, 1.000000) = 0.000000 after")


def test_the_cython_example_reaches_the_maximum(tmp_path, flags, klein, klein_data):
    pytest.importorskip("Cython")
    source, packages = tmp_path / "climb.c", Path(fiml.__file__).parent.parent
    run(sys.executable, "-m", "cython", "-I", packages, EXAMPLES / "climb.pyx", "-o", source)
    climb = import_c(source, tmp_path, flags)
    llf, x = climb.maximize(klein.likelihood(klein_data))
    assert llf == pytest.approx(-83.3238, abs=5e-5)
    np.testing.assert_allclose(x, klein.fit(klein_data).params, rtol=1e-3)
    with pytest.raises(fiml.FimlError, match="not SimpleNamespace"):
        climb.maximize(SimpleNamespace(start=x))


def test_a_c_extension_evaluates_a_likelihood(tmp_path, flags, klein, klein_data):
    extension = import_c(SOURCES / "extension.c", tmp_path, flags, *STRICT)
    likelihood = klein.likelihood(klein_data)
    assert extension.at_start(likelihood) == pytest.approx(likelihood.loglike(likelihood.start))
    with pytest.raises(ValueError, match="not Model"):
        extension.at_start(klein)


def test_a_host_chooses_its_interpreter_and_fits_from_its_own_threads(tmp_path, flags):
    program = compile_c(SOURCES / "host.c", tmp_path / "host", "-pthread", *STRICT, *flags)
    done = run(program, sys.executable)
    assert done.stdout == done.stderr == ""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("#define FIML_ABI_VERSION 1", "#define FIML_ABI_VERSION 2", "ABI version 2"),
        ("} fiml_api;", "void (*newer)(void); } fiml_api;", "later release"),
    ],
)
def test_a_header_of_another_version_is_refused(tmp_path, flags, old, new, message):
    header = Path(fiml.get_include(), "fiml.h").read_text()
    (tmp_path / "fiml.h").write_text(header.replace(old, new))
    with pytest.raises(ImportError, match=message):
        import_c(SOURCES / "extension.c", tmp_path, flags, "-include", tmp_path / "fiml.h")


@pytest.mark.parametrize(
    "dialect",
    [["-std=c11"], ["-DPy_LIMITED_API=0x030B0000"], ["-xc++", "-std=c++11"]],
    ids=["c11", "limited", "c++"],
)
def test_the_header_compiles_cleanly(flags, dialect):
    if "-xc++" in dialect and not shutil.which("c++"):
        pytest.skip("needs a C++ compiler")
    includes = [flag for flag in flags if flag.startswith("-I")]
    done = run(*CC, *dialect, *STRICT, "-fsyntax-only", *includes, SOURCES / "extension.c")
    assert done.stderr == ""


def test_the_pxd_declares_all_that_the_header_does():
    header = Path(fiml.get_include(), "fiml.h").read_text()
    declarations = Path(fiml.__file__).with_name("capi.pxd").read_text()
    names = r"\(\*\w+\)\(|\b(?:fiml|FIML)_\w{2,}"
    assert set(re.findall(names, header)) == set(re.findall(names, declarations))


def test_config_prints_only_what_is_asked(capsys):
    assert main(["config", "--cflags"]) == 0
    words = shlex.split(capsys.readouterr().out)
    assert words[0] == f"-I{fiml.get_include()}"
    assert all(word.startswith("-I") for word in words)
    assert main(["config"]) == 2
    assert "--cflags" in capsys.readouterr().err


def test_the_distribution_has_the_version_of_the_package():
    assert metadata.version("fiml-econ") == fiml.__version__
