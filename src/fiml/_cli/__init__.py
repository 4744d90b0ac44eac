"""The command line. Each command is a module with a `register` function."""

import argparse
import contextlib
import gc
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, TextIO

from fiml import __version__
from fiml._errors import FimlError, FimlWarning, SolutionError

_INTERRUPTED = 130
# The garbage collector waits for so many new objects. Python's own figure is 700 or 2,000.
_PATIENCE = 50_000


def make_parser() -> argparse.ArgumentParser:
    from fiml._cli import check, config, control, example, fit, import_, reproduce, solve

    parser = _Parser(
        prog="fiml",
        description="Estimate systems of simultaneous equations.",
        epilog="Exit status: 0 done, 1 did not converge, 2 bad input or unwritable output.",
    )
    parser.add_argument("--version", action="version", version=f"fiml {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (fit, check, solve, control, import_, example, reproduce, config):
        command.register(commands)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """With no `arguments` it is the whole process, and takes them from the command line."""
    if arguments is not None:
        return _main(make_parser(), arguments)
    # Modules last as long as the process. Looking for garbage among them, while they are imported
    # and again on exit, would take longer than most fits.
    gc.disable()
    parser = make_parser()
    gc.freeze()
    gc.set_threshold(_PATIENCE)
    gc.enable()
    try:
        return _main(parser, sys.argv[1:])
    finally:
        gc.freeze()


def _main(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> int:
    from fiml._cli.common import BAD_INPUT, NOT_CONVERGED, pad_sample

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", FimlWarning)
        warnings.showwarning = lambda message, *_: _tell(f"warning: {message}")
        try:
            return _run(parser, pad_sample(arguments))
        except FimlError as error:
            _tell(f"error: {error}")
            return NOT_CONVERGED if isinstance(error, SolutionError) else BAD_INPUT
        except KeyboardInterrupt:
            return _INTERRUPTED
        except BrokenPipeError:  # The reader has gone, as `head` does.
            _abandon(sys.stdout)
            return 0
        except OSError as error:
            if not error.filename:
                _abandon(sys.stdout)
            _tell(f"error: {error.filename or 'The output cannot be written'}: {error.strerror}.")
        except MemoryError:
            _tell("error: There is not enough memory for this.")
    return BAD_INPUT


class _Parser(argparse.ArgumentParser):
    def _print_message(self, message: str, file: Any = None) -> None:
        """argparse lets a failure to write its help or the version pass for success."""
        (file or sys.stderr).write(message)


def _run(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> int:
    """Output is flushed here, so that a failure to write it is met while it can be reported."""
    try:
        options = parser.parse_args(arguments)
        return int(options.run(options))
    finally:
        sys.stdout.flush()


def _tell(message: str) -> None:
    """If standard error cannot be written, the work goes on, and the exit status still tells."""
    try:
        print(message, file=sys.stderr, flush=True)
    except OSError:
        _abandon(sys.stderr)


def _abandon(stream: TextIO) -> None:
    """Python would try to write what is left of a stream on exit, and would complain again."""
    with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
