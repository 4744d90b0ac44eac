"""`summary_col`, which sets fits side by side."""

from collections.abc import Iterable, Mapping

from fiml._errors import FimlError, flag
from fiml._report import several_fits
from fiml._report.summary import Summary
from fiml._results import Results, record_of


def summary_col(
    fits: Iterable[Results] | Mapping[str, Results], *, stars: bool = False, digits: int = 4
) -> Summary:
    """A table with a column for each fit, and standard errors beneath the estimates.

    The columns are headed by the methods or, for a mapping, by its keys. `stars` marks p-values
    below 0.1, 0.05 and 0.01.
    """
    names = None
    if isinstance(fits, Mapping):
        names = [" ".join(str(name).split()) or "?" for name in fits]
        fits = fits.values()
    found = list(fits) if isinstance(fits, Iterable) else []
    if not found or not all(isinstance(fit, Results) for fit in found):
        raise FimlError("summary_col takes a list of fits, or a mapping from headings to fits.")
    stars = flag("stars", stars)
    return Summary(several_fits.lay_out([record_of(fit) for fit in found], names, stars, digits))
