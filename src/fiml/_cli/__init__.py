"""The command line. Each command is a module with a `register` function."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence

from fiml import __version__
from fiml._cli import check, config, example, fit, import_, reproduce, solve
from fiml._cli.common import BAD_INPUT, NOT_CONVERGED, pad_sample
from fiml._errors import FimlError, FimlWarning, SolutionError

_COMMANDS = (fit, check, solve, import_, example, reproduce, config)
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="fiml",
        description="Estimate systems of simultaneous equations.",
        epilog="Exit status: 0 done, 1 did not converge, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"fiml {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        command.register(commands)
    options = parser.parse_args(pad_sample(sys.argv[1:] if arguments is None else arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", FimlWarning)
        warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
        try:
            status: int = options.run(options)
            sys.stdout.flush()
        except FimlError as error:
            print(f"error: {error}", file=sys.stderr)
            return NOT_CONVERGED if isinstance(error, SolutionError) else BAD_INPUT
        except KeyboardInterrupt:
            return _INTERRUPTED
        except BrokenPipeError:
            # The reader has gone, as `head` does. Python would complain again on exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
    return status
