"""What a compiler needs in order to use `fiml.h`."""

import sys
import sysconfig
from pathlib import Path


def get_include() -> str:
    """Find `fiml.h`, for C programs and for modules that cimport `fiml.capi`.

    Returns
    -------
    str
        The folder that holds it.

    Examples
    --------
    >>> import fiml
    >>> from pathlib import Path
    >>> Path(fiml.get_include(), "fiml.h").exists()
    True
    """
    return str(Path(__file__).parent / "include")


def compiler_flags() -> list[str]:
    folders = get_include(), sysconfig.get_path("include"), sysconfig.get_path("platinclude")
    return [f"-I{folder}" for folder in dict.fromkeys(folders)]


def linker_flags() -> list[str]:
    """For a program that embeds this interpreter. An extension module needs none."""
    if sys.platform == "win32":
        return [str(Path(sys.base_prefix, "libs", f"python{_setting('py_version_nodot')}.lib"))]
    library = f"-lpython{_setting('LDVERSION')}"
    system = f"{_setting('LIBS')} {_setting('SYSLIBS')}".split()
    if _setting("Py_ENABLE_SHARED") == "1" or _setting("PYTHONFRAMEWORK"):
        return [f"-L{_setting('LIBDIR')}", f"-Wl,-rpath,{_setting('LIBDIR')}", library, *system]
    # A program with a static interpreter must export it to the extension modules that it loads.
    system += _setting("MODLIBS").split()
    return [f"-L{_setting('LIBPL')}", library, *system, *_setting("LINKFORSHARED").split()]


def _setting(name: str) -> str:
    return str(sysconfig.get_config_var(name) or "")
