"""`fiml config`."""

import argparse
import shlex
import subprocess
import sys

from fiml._cli import common
from fiml._compiling import compiler_flags, linker_flags
from fiml._errors import FimlError


def register(commands: common.Commands) -> None:
    parser = commands.add_parser(
        "config",
        help="print the flags for compiling against fiml.h",
        description="Print the flags for compiling against fiml.h.",
    )
    parser.add_argument("--cflags", action="store_true", help="for the compiler")
    parser.add_argument(
        "--libs", action="store_true", help="for linking a program; an extension module needs none"
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    if not options.cflags and not options.libs:
        raise FimlError("Give --cflags, --libs or both.")
    flags = compiler_flags() if options.cflags else []
    flags += linker_flags() if options.libs else []
    print(subprocess.list2cmdline(flags) if sys.platform == "win32" else shlex.join(flags))
    return common.DONE
