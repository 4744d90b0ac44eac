"""Which importer a file is for."""

from pathlib import Path

from fiml._data.text import decode, read_bytes
from fiml._errors import FimlError
from fiml._importers import frbus
from fiml._importers.bimets import groups as bimets_groups
from fiml._importers.bimets import writing as bimets
from fiml._importers.fair_parke import writing as fair_parke
from fiml._importers.translation import Translation


def translate(
    path: Path, data: Path | None, expectations: list[str] | None, frequency: int | None
) -> Translation:
    """Translate a model in any of the formats, which is known by its content."""
    raw = read_bytes(path, FimlError)
    text = decode(raw, path, FimlError)
    if text.lstrip().startswith("<"):
        _refuse(frequency, "--frequency", "FRB/US, which is quarterly")
        return frbus.translate(path, raw, data, expectations or ["var"])
    if bimets_groups.is_mdl(text):
        _refuse(expectations, "--expectations", "a bimets model, whose leads are written in it")
        return bimets.translate(path, text, data, frequency)
    _refuse(data, "A data file", "a Fair-Parke job, which names its own")
    _refuse(expectations, "--expectations", "a Fair-Parke job")
    _refuse(frequency, "--frequency", "a Fair-Parke job")
    return fair_parke.translate(path)


def _refuse(value: object, option: str, kind: str) -> None:
    if value is not None:
        raise FimlError(f"{option} does not apply to {kind}.")
