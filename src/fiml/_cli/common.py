"""What the commands share."""

import argparse
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias, TypeVar

import pandas as pd

from fiml._data.files import read_data
from fiml._errors import FimlError, warn
from fiml._model import Model

DONE, NOT_CONVERGED, BAD_INPUT = 0, 1, 2

_Value = TypeVar("_Value")
Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"  # noqa: SLF001


class _ReadSample(argparse.Action):
    def __call__(self, _: Any, options: Any, words: Any, flag: str | None = None) -> None:
        first, last = words
        ends = None if first == "first" else first, None if last == "last" else last
        options.sample = "each" if first == "each" else ends


def pad_sample(arguments: Sequence[str]) -> list[str]:
    """Give `--sample each` the second word that the flag otherwise has."""
    padded: list[str] = []
    for word in arguments:
        if word == "--sample=each":
            padded += ["--sample", "each", "each"]
        elif word == "each" and padded[-1:] == ["--sample"]:
            padded += ["each", "each"]
        else:
            padded.append(word)
    return padded


def add_inputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a model file")
    parser.add_argument(
        "data",
        metavar="DATA",
        nargs="+",
        help="a data file: CSV, TSV, Excel, Stata, Parquet or gretl. Several are joined",
    )
    parser.add_argument(
        "--sample",
        nargs=2,
        action=_ReadSample,
        metavar=("FIRST", "LAST"),
        help="overrides the model's. The word first or last leaves an end open, and"
        " `--sample each` gives each equation its own longest span",
    )
    group = parser.add_argument_group("reading the data (found from the file unless given)")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument("--sheet", default=0, help="a workbook's sheet, or a file in an archive")
    group.add_argument(
        "--select",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep only such rows, as with geo=DE",
    )
    group.add_argument("--frequency", metavar="Y|Q|M", help="for a file that holds several")


def read_inputs(options: argparse.Namespace) -> tuple[Model, pd.DataFrame]:
    select: dict[str, list[str]] = {}
    for word in options.select:
        heading, equals, value = word.partition("=")
        if not equals:
            raise FimlError(f"--select takes COLUMN=VALUE, such as geo=DE, not '{word}'.")
        select.setdefault(heading, []).append(value)
    plain = {name: getattr(options, name) for name in ("decimal", "encoding", "sheet", "frequency")}
    return Model.read(options.model), read_data(options.data, select=select, **plain)


def add_missing_and_sigma(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--missing", default="raise", help="raise, or drop to leave out periods that lack a value"
    )
    parser.add_argument(
        "--sigma", default="full", help="full, or diagonal for uncorrelated errors in fiml or fdyn"
    )


def add_values(parser: argparse.ArgumentParser, flag: str, help: str) -> None:
    parser.add_argument(flag, nargs="+", action="extend", metavar="NAME=VALUE", help=help)


def read_values(words: list[str] | None, flag: str) -> dict[str, float]:
    values = []
    for word in ",".join(words or []).replace(",", " ").split():
        name, _, value = word.partition("=")
        try:
            values.append((name, float(value)))
        except ValueError:
            raise FimlError(f"{flag} takes NAME=VALUE, such as a1=0.5, not '{word}'.") from None
    return each_once(values, flag)


def each_once(pairs: Iterable[tuple[str, _Value]], flag: str) -> dict[str, _Value]:
    """The values by name. Of two for one name the later holds, with a warning."""
    values: dict[str, _Value] = {}
    for name, value in pairs:
        if values.get(name, value) != value:
            warn(f"{flag} gives {name} both as {values[name]} and as {value}. The later was taken.")
        values[name] = value
    return values


def add_dynamic(parser: argparse.ArgumentParser, scope: str = "") -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--static", dest="dynamic", action="store_false", help=f"{scope}take lags from the data"
    )
    group.add_argument(
        "--ahead",
        dest="dynamic",
        type=int,
        metavar="K",
        default=True,
        help=f"{scope}forecast K periods ahead",
    )
