"""Reads a text file in whichever encoding it was saved."""

import codecs
import os
from pathlib import Path

from fiml._errors import FimlError, suggestion

FileName = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: FileName, error: type[FimlError]) -> bytes:
    if not isinstance(path, str | os.PathLike):
        raise error(f"Expected the name of a file, not {type(path).__name__}.")
    file = Path(os.path.expanduser(path))
    try:
        return file.read_bytes()
    except FileNotFoundError:
        others = os.listdir(file.parent) if os.access(file.parent, os.R_OK) else []
        alike = [other for other in others if other.lower().endswith(file.suffix.lower())]
        raise error(f"There is no file {path}." + suggestion(file.name, alike)) from None
    except (OSError, ValueError) as cause:
        raise error(f"{path} cannot be read: {getattr(cause, 'strerror', cause)}.") from None


def decode(raw: bytes, path: FileName, error: type[FimlError], encoding: str | None = None) -> str:
    """By the byte-order mark; else as UTF-16 if it looks so, UTF-8 if it is valid, or cp1252.

    A wrong guess at a code page can garble only names, and a garbled name is reported as unknown.
    """
    choices = (
        [encoding] if encoding else [name for mark, name in _MARKS if raw.startswith(mark)][:1]
    )
    if not choices and raw[:200].count(0) > len(raw[:200]) // 4:
        choices = ["utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"]
    for choice in choices or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = raw.decode(choice)
        except UnicodeError:
            continue
        except (LookupError, TypeError, ValueError):
            raise error(f"There is no encoding {encoding!r}.") from None
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise error(f"{path} is not a text file" + (f" in {encoding}." if encoding else "."))
