"""`Summary`, a table that is text and can be written in other formats."""

from typing import Self

from fiml._report import formats, latex
from fiml._report.layout import Layout


class Summary(str):
    """A table as text. It shows as itself at a prompt, and as HTML in a notebook.

    One that is made from plain text is, in the other formats, a table with a row for each line.
    """

    __module__ = "fiml"

    def __new__(cls, content: object = "") -> Self:
        if isinstance(content, Layout):
            content = formats.as_text(content)
        return super().__new__(cls, content)

    def __init__(self, content: object = "") -> None:
        self._layout = content if isinstance(content, Layout) else Layout.of_lines(self)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        return str(self)

    def as_html(self) -> str:
        return formats.as_html(self._layout)

    def as_latex(self) -> str:
        """Write a `tabular` with the rules of booktabs, or a `longtable` if it is over a page."""
        return latex.as_latex(self._layout)

    def as_csv(self) -> str:
        """Write the numbers unrounded. Text that a spreadsheet would take for a formula starts
        with an apostrophe."""
        return formats.as_csv(self._layout)
