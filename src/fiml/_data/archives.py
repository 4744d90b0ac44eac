"""A file of data may come packed, by gzip or in a zip archive."""

import gzip
import io
import re
import zipfile
import zlib
from pathlib import PurePosixPath
from typing import NamedTuple

from fiml._errors import DataError, listing

GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"
# What an archive holds beside its table.
_BESIDE = re.compile(r"(^|/)(__MACOSX/|\.)|readme|metadata|licen[cs]e|\.(pdf|html?|md)$", re.I)
_DAMAGED = (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError, ValueError)


class Content(NamedTuple):
    """The bytes of a file, and its name. `chosen` is whether `sheet` was used to pick it."""

    raw: bytes
    name: str
    chosen: bool = False


def unpacked(raw: bytes, name: str, sheet: str | int) -> Content:
    """The file itself, or the one that is packed in it. A workbook is left as it is."""
    try:
        if raw.startswith(GZIP):
            return Content(gzip.decompress(raw), name.removesuffix(".gz"))
        if not (raw.startswith(ZIP) and zipfile.is_zipfile(io.BytesIO(raw))):
            return Content(raw, name)
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            members = [member for member in archive.namelist() if not member.endswith("/")]
            if "[Content_Types].xml" in members or "mimetype" in members:
                return Content(raw, name)
            tables = [member for member in members if not _BESIDE.search(member)] or members
            if len(tables) == 1 and not _named(members, sheet):
                return Content(archive.read(tables[0]), tables[0])
            if len(named := _named(members, sheet)) == 1:
                return Content(archive.read(named[0]), named[0], chosen=True)
    except _DAMAGED as error:
        raise DataError(f"It cannot be unpacked: {error}.") from None
    raise DataError(
        f"It holds several files. Choose among {listing(tables)} with sheet= (on the command line,"
        " --sheet)."
    )


def _named(members: list[str], sheet: str | int) -> list[str]:
    paths = map(PurePosixPath, members)
    return [str(path) for path in paths if sheet in (str(path), path.name, path.stem)]
