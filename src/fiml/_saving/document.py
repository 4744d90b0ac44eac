"""The envelope of a saved fit: strict JSON with a version and a checksum, written atomically."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from fiml._data.output import write_files
from fiml._data.text import FileName, decode, read_bytes
from fiml._errors import FimlError

FORMAT = "fiml-results"
VERSION = 2


def write(content: Mapping[str, Any], path: FileName) -> None:
    if not isinstance(path, str | os.PathLike):
        raise FimlError(f"Expected the name of a file, not {type(path).__name__}.")
    document = _plain({"format": FORMAT, "format_version": VERSION, **content})
    write_files([(path, _indented(document | {"checksum": checksum(document)}) + "\n")])


def read(path: FileName) -> dict[str, Any]:
    def refuse(token: str) -> None:
        raise ValueError(f"it holds {token}")

    text = decode(read_bytes(path, FimlError), path, FimlError)
    try:
        document = json.loads(text, parse_constant=refuse)
    except (ValueError, RecursionError) as error:
        raise FimlError(
            f"{path} is damaged, or is not a saved fit: it is not JSON ({error})."
        ) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise FimlError(f"{path} is not a saved fit. `fit.save` and `fiml fit --save` write those.")
    version = document.get("format_version")
    if isinstance(version, int) and version > VERSION:
        raise FimlError(
            f"{path} has format version {version}, and this version of fiml reads up to {VERSION}."
            " Upgrade it: pip install --upgrade fiml-econ."
        )
    try:
        intact = version in range(1, VERSION + 1) and document.pop("checksum", None) == checksum(
            document
        )
    except RecursionError:
        intact = False
    if not intact:
        raise FimlError(
            f"{path} is damaged or has been edited: its checksum does not match. To use parameters"
            " of your own, pass them to Model.solve or to `fiml solve --params`."
        )
    return document


def checksum(document: Mapping[str, Any]) -> str:
    """The checksum does not depend on the layout, the order of keys, or how a number is spelled."""
    numbers = json.loads(json.dumps(document), parse_int=_exact, parse_float=_exact)
    canonical = json.dumps(numbers, sort_keys=True, separators=(",", ":"))
    return "sha256:" + hashlib.sha256(canonical.encode()).hexdigest()


def _exact(spelled: str) -> float:
    return float(spelled) + 0.0  # The sum has no negative zero.


def _plain(value: Any) -> Any:
    """Convert to the types of JSON. NaN is null, and the infinities are words."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if value is None or isinstance(value, str | int):
        return value
    if math.isfinite(value):
        return float(value)
    if math.isnan(value):
        return None
    return "Infinity" if value > 0 else "-Infinity"


def _indented(value: Any, margin: str = "") -> str:
    """Write a line for each key, so that a series takes one line."""
    inner = margin + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(k)}: {_indented(v, inner)}" for k, v in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
    return json.dumps(value, allow_nan=False)
