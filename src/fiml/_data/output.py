"""Writes files so that a failure, such as a full disk, loses nothing that was there."""

import contextlib
import os
import shutil
from collections.abc import Iterable

from fiml._data.text import FileName
from fiml._errors import FimlError


def write_files(texts: Iterable[tuple[FileName, str]], *, make_folders: bool = False) -> None:
    """Write the text of each path to a draft beside it, and rename them when all are whole."""
    drafts: dict[FileName, tuple[str, str]] = {}
    try:
        for path, text in texts:
            target = os.path.realpath(os.path.expanduser(path))
            if os.path.exists(target) and not os.path.isfile(target):
                raise ValueError("it is not an ordinary file")
            folder = os.path.dirname(target)
            if make_folders:
                os.makedirs(folder, exist_ok=True)
            draft = os.path.join(folder, f".fiml-{os.urandom(8).hex()}.tmp")
            drafts[path] = draft, target
            _write_draft(draft, target, text)
        for path in drafts:
            os.replace(*drafts[path])
    except (OSError, ValueError) as cause:
        raise FimlError(f"{path} cannot be written: {getattr(cause, 'strerror', cause)}.") from None
    finally:
        for draft, _ in drafts.values():
            with contextlib.suppress(OSError, ValueError):
                os.remove(draft)


def _write_draft(draft: str, target: str, text: str) -> None:
    with open(draft, "xb") as file:
        if os.path.exists(target):
            shutil.copymode(target, draft)
        file.write(text.encode())
        file.flush()
        os.fsync(file.fileno())
