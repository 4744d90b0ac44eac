"""A text file, read in whichever encoding it was saved."""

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


def _likely_encodings(raw: bytes) -> list[str]:
    """A wrong guess at a code page can garble only names, which are then reported as unknown."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return [name]
    head = raw[:200]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252", "latin-1"]


def decode(raw: bytes, path: FileName, error: type[FimlError], encoding: str | None = None) -> str:
    choices = [encoding] if encoding else _likely_encodings(raw)
    for choice in choices:
        try:
            text = raw.decode(choice)
        except UnicodeError:
            continue
        except (LookupError, TypeError, ValueError):
            raise error(f"There is no encoding {encoding!r}.") from None
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise error(f"{path} is not a text file" + (f" in {encoding}." if encoding else "."))
