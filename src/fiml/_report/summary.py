"""`Summary`, a table that is text and can be written in other formats."""

from fiml._report import formats
from fiml._report.layout import Layout, aligned, figure

__all__ = ["Summary", "aligned", "figure"]


class Summary(str):
    """A table as text. It shows as itself at a prompt, and as HTML in a notebook."""

    __module__ = "fiml"
    _given: Layout | None = None

    @classmethod
    def _of(cls, layout: Layout) -> "Summary":
        summary = cls(formats.as_text(layout))
        summary._given = layout
        return summary

    @property
    def _layout(self) -> Layout:
        return self._given or Layout.of_text(self)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.as_html()

    def as_text(self) -> str:
        return str(self)

    def as_html(self) -> str:
        return formats.as_html(self._layout)

    def as_latex(self) -> str:
        """A `tabular` with the rules of booktabs, or a `longtable` if it would not fit a page."""
        return formats.as_latex(self._layout)

    def as_csv(self) -> str:
        """With the numbers unrounded. Text that a spreadsheet would take for a formula starts with
        an apostrophe."""
        return formats.as_csv(self._layout)
