"""Checks that a wheel holds what users need and nothing else: `check_wheel.py WHEEL`."""

import re
import sys
import zipfile
from pathlib import Path

SOURCE = Path(__file__).resolve().parent.parent
LARGEST = 3_000_000


def expected() -> set[str]:
    """All but the compiled modules."""
    package, examples = SOURCE / "src", SOURCE / "examples"
    kept = {".py", ".pyi", ".typed", ".pxd", ".h", ".fiml", ".csv"}
    files = [path for path in (package / "fiml").rglob("*") if path.suffix in kept]
    return {path.relative_to(package).as_posix() for path in files} | {
        f"fiml/include/examples/{path.name}" for path in examples.iterdir()
    }


def faults(wheel: Path) -> list[str]:
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if not name.endswith("/")}
    others = r"fiml/(_core/\w+|_capi)\.[\w-]+\.(so|pyd)|fiml_econ-[^/]+\.dist-info/.+"
    names = {name for name in names if not re.fullmatch(others, name)}
    found = [f"{name} is missing" for name in sorted(expected() - names)]
    found += [f"{name} does not belong" for name in sorted(names - expected())]
    if wheel.stat().st_size > LARGEST:
        found.append(f"{wheel.name} has {wheel.stat().st_size} bytes, more than {LARGEST}")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
