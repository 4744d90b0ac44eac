"""The user's choices among what a file holds: some of its rows, and one of its frequencies."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fiml._data.labels import readings
from fiml._data.periods import ADJECTIVES, shown
from fiml._errors import DataError, FimlError, listing, suggestion
from fiml._types import Mask

FREQUENCIES = {"Y": 1, "Q": 4, "M": 12}


class Choices:
    """`select` maps headings to the values to keep. It remembers which headings it has met."""

    def __init__(self, select: Mapping[str, Any] | None, frequency: str | None) -> None:
        if select is not None and not isinstance(select, Mapping):
            raise FimlError(
                f'select maps headings to values, as in {{"geo": "DE"}}, not {select!r}.'
            )
        letter = {"A": "Y"}.get(str(frequency).upper(), str(frequency).upper())
        if frequency is not None and letter not in FREQUENCIES:
            raise FimlError(f'frequency is "Y", "Q" or "M", not {frequency!r}.')
        self.frequency = FREQUENCIES.get(letter)
        self._select = {str(heading): values for heading, values in (select or {}).items()}
        self._unmet = set(self._select)
        self._headings: dict[str, None] = {}

    def rows(self, frame: pd.DataFrame) -> Mask:
        """Mark the rows that are selected."""
        kept = np.ones(len(frame), dtype=bool)
        if not self._select:
            return kept
        self._headings |= dict.fromkeys(map(str, frame.columns))
        places = {str(heading).casefold(): k for k, heading in enumerate(frame.columns)}
        for heading, values in self._select.items():
            if (k := places.get(heading.casefold())) is None:
                continue
            self._unmet.discard(heading)
            codes, distinct = pd.factorize(frame.iloc[:, k], use_na_sentinel=False)
            present = [shown(value) for value in distinct]
            wanted = list(map(shown, values if pd.api.types.is_list_like(values) else [values]))
            for value in wanted:
                if value not in present:
                    hint = suggestion(value, present) or f" It has {listing(present)}."
                    raise DataError(f"Column {heading} has no {value}.{hint}")
            kept &= np.isin(present, wanted)[codes]
        if not kept.any():
            raise DataError("No row has all that is selected.")
        return kept

    def require_all_met(self) -> None:
        for heading in sorted(self._unmet):
            hint = suggestion(heading, self._headings)
            raise DataError(
                f"select names {heading}, which is not a column of labels in the data."
                + (hint or f" The columns are {listing(self._headings, 20)}.")
            )

    def periods(self, labels: Any) -> Mask:
        """Mark the labels of the chosen frequency. Labels of several need that choice."""
        codes, distinct = pd.factorize(pd.Series(labels), use_na_sentinel=False)
        # Labels of one length are written in one way, and need not be read.
        if len({len(str(label)) for label in distinct.tolist()}) == 1:
            return np.ones(len(codes), dtype=bool)
        kinds = np.array([_frequency_of(label) for label in distinct])
        found = [frequency for frequency in ADJECTIVES if np.sum(kinds == frequency) > 1]
        if len(found) < 2:
            return np.ones(len(codes), dtype=bool)
        if self.frequency not in found:
            letters = [letter for letter, frequency in FREQUENCIES.items() if frequency in found]
            raise DataError(
                f"It holds {listing(ADJECTIVES[frequency] for frequency in found)} data. Choose"
                f' one, as with frequency="{letters[-1]}" (on the command line, --frequency'
                f" {letters[-1]})."
            )
        # A label that cannot be read stays, so that it is reported.
        return np.isin(kinds, (self.frequency, 0))[codes]

    def require_frequency(self, frequency: int | None) -> None:
        """Check what was read against the choice. Rows that are not periods have no frequency."""
        if self.frequency not in (None, frequency):
            kind = ADJECTIVES[frequency] if frequency else "not a run of periods"
            raise DataError(f"It has no {ADJECTIVES[self.frequency]} data: its rows are {kind}.")


def _frequency_of(label: object) -> int:
    """That of a label among labels of other frequencies, or zero if it is not a period."""
    found = readings(label)
    if re.fullmatch(r"\d{4}", shown(label)):
        return 1
    if "quarter" in found:
        return 4
    return 12 if found and "integer" not in found else 0
