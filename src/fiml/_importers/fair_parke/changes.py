"""The commands that make or alter a series over the sample in effect by a fixed rule."""

import numpy as np

from fiml._errors import suggestion
from fiml._importers.fair_parke.bank import Bank
from fiml._importers.fair_parke.source import Command, Source

_CHANGES = [
    f"{base}{amounts}{unit}"
    for base in ("CHG", "ADD")
    for amounts in ("SAME", "DIF")
    for unit in ("ABS", "PCT")
] + ["SAMEVALUE", ";"]


def change_variables(bank: Bank, source: Source, annual_rates: bool) -> None:
    """In CHANGEVAR, an entry with no option repeats the one before, as it does in the program."""
    option = ";"
    while (entry := source.line()) and not entry.text.startswith(";"):
        name, *words = entry.text.upper().replace(";", " ; ").split()
        values = bank.existing(name, entry)
        if words:
            # The program reads eight letters.
            option = next((known for known in _CHANGES if known[:8] == words[0][:8]), "")
            if not option:
                raise entry.error(
                    f"There is no option {words[0]}." + suggestion(words[0], _CHANGES)
                )
        rows = bank.sample
        amounts = np.resize(source.numbers(1 if "SAME" in option else len(rows), entry), len(rows))
        before = values[rows.start - 1] if rows.start else np.nan
        present = values[rows.start : rows.stop]
        grows = option.startswith("CHG")
        with np.errstate(all="ignore"):
            if option.endswith("PCT"):
                factors = (1 + amounts) ** (1 / bank.periods.frequency if annual_rates else 1)
                amounts = before * np.cumprod(factors) if grows else present * factors
            elif option.endswith("ABS"):
                amounts = before + np.cumsum(amounts) if grows else present + amounts
        bank.store(name, amounts)


def extrapolate(bank: Bank, command: Command) -> bool:
    """Carry out EXTRAPOLATE, and return whether it was for every variable."""
    if bank.sample.start == 0:
        raise command.error("The sample in effect has no period before it to extrapolate from.")
    chosen = command.options.get("VARIABLE", "ALL").upper()
    names = list(bank.series) if chosen == "ALL" else [chosen]
    for name in names:
        bank.store(name, bank.existing(name, command)[bank.sample.start - 1])
    return chosen == "ALL"


def capital(bank: Bank, command: Command) -> None:
    """CAPITAL makes K = I + (1 - rate) K(-1), both ways from a benchmark."""
    flow = bank.existing(command.option("I").upper(), command)
    benchmark = bank.row(command.option("BENCHPER"), command)
    if benchmark not in bank.sample:
        raise command.error(f"BENCHPER is outside the sample, {bank.span(bank.sample)}.")
    kept = 1 - command.number(command.options.get("DEPRATE", "0"))
    stock = np.full(len(flow), command.number(command.option("BENCHVAL")))
    with np.errstate(all="ignore"):
        for row in range(benchmark + 1, bank.sample.stop):
            stock[row] = flow[row] + kept * stock[row - 1]
        for row in range(benchmark, bank.sample.start, -1):
            stock[row - 1] = (stock[row] - flow[row]) / kept
    bank.store(command.option("K").upper(), stock[bank.sample.start : bank.sample.stop])


def interpolate(bank: Bank, command: Command, source: Source) -> None:
    """INTER draws straight lines from peak to peak."""
    values = bank.existing(command.option("I").upper(), command)
    peaks = np.array(sorted({bank.row(line.word, line) for line in source.table()}))
    if len(peaks) < 2:
        raise command.error("It needs at least two peaks.")
    rows = np.array(bank.sample)
    if "FLATBEG" in command.options:
        rows = np.maximum(rows, peaks[0])
    if "FLATEND" in command.options:
        rows = np.minimum(rows, peaks[-1])
    segment = np.clip(np.searchsorted(peaks, rows), 1, len(peaks) - 1)
    left, right = peaks[segment - 1], peaks[segment]
    with np.errstate(all="ignore"):
        line = values[left] + (values[right] - values[left]) * (rows - left) / (right - left)
    bank.store(command.option("K").upper(), line)
