"""`summary_col`, which sets fits side by side."""

from collections.abc import Iterable, Mapping

from fiml._errors import FimlError, flag
from fiml._report import several_fits
from fiml._report.summary import Summary
from fiml._results import Results, record_of


def summary_col(
    fits: Iterable[Results] | Mapping[str, Results], *, stars: bool = False, digits: int = 4
) -> Summary:
    """Set fits side by side: a column for each, with standard errors beneath the estimates.

    Parameters
    ----------
    fits
        A list of fits, whose columns are headed by their methods; or a mapping from headings to
        fits.
    stars
        Whether to mark p-values below 0.1, 0.05 and 0.01.
    digits
        The number of significant digits.

    Returns
    -------
    Summary
        Text that can also be written as HTML, LaTeX or CSV.

    Raises
    ------
    FimlError
        If `fits` is empty, or holds something other than a fit.

    Examples
    --------
    >>> import fiml
    >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
    >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
    >>> fits = {"free": model.fit(data), "no constant": model.fit(data, fixed={"a": 0})}
    >>> print(fiml.summary_col(fits))
    Estimates compared
    ==========================================================
    Parameter  Term                 free  no constant
    ----------------------------------------------------------
    e
    a          constant          0.1333      0
                                (0.6879)      (fixed)
    b          x                 1.057       1.088
                                (0.1766)    (0.07770)
    ----------------------------------------------------------
               Method               FIML         FIML
               First period      1           1
               Last period       6           6
               Observations      6           6
               Free parameters   2           1
               Log likelihood   -6.70       -6.72
    ==========================================================
    Standard errors in parentheses.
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
