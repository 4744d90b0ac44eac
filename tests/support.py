"""Finds the reference cases. Data whose terms of use are unclear are not in the repository."""

import json
import os
from pathlib import Path

import pytest

import fiml

ROOT = Path(__file__).resolve().parent.parent
BUNDLED = ROOT / "tests" / "cases"
OUTSIDE = Path(os.environ.get("FIML_CASES", ROOT.parent / "shared" / "cases"))


def case_file(case, name):
    if (BUNDLED / case / name).exists():
        return BUNDLED / case / name
    if not OUTSIDE.is_dir():
        pytest.skip(f"{case}/{name} may not be redistributed, and ../shared/cases is absent")
    return OUTSIDE / case / name


def load_case(case, model="model.fiml"):
    return fiml.Model.read(case_file(case, model)), fiml.read_data(case_file(case, "data.csv"))


def checks(case):
    return json.loads((BUNDLED / case / "expected.json").read_text())
