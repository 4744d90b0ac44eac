"""`Summary`, a table that is text and can be written in other formats."""

from typing import Self

from fiml._report import formats, latex
from fiml._report.layout import Layout


class Summary(str):
    """A table as text. It shows as itself at a prompt, and as HTML in a notebook.

    One that is made from plain text is, in the other formats, a table with a row for each line.

    Examples
    --------
    >>> import fiml
    >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
    >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
    >>> table = model.fit(data, "ols").summary()
    >>> isinstance(table, str), table.splitlines()[0]
    (True, 'Least squares')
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
        """Write the table as it prints.

        Returns
        -------
        str
            Plain text, in aligned columns.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> model.fit(data, "ols").summary().as_text().splitlines()[0]
        'Least squares'
        """
        return str(self)

    def as_html(self) -> str:
        """Write the table for a web page.

        Returns
        -------
        str
            A fragment of HTML.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> "<table" in model.fit(data).summary().as_html()
        True
        """
        return formats.as_html(self._layout)

    def as_latex(self) -> str:
        """Write the table for LaTeX.

        Returns
        -------
        str
            A `tabular` with the rules of booktabs, or a `longtable` if it is over a page.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> "toprule" in model.fit(data).summary().as_latex()
        True
        """
        return latex.as_latex(self._layout)

    def as_csv(self) -> str:
        """Write the table for a spreadsheet.

        Returns
        -------
        str
            The numbers unrounded. Text that would be taken for a formula starts with an apostrophe.

        Examples
        --------
        >>> import fiml
        >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
        >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
        >>> print(model.fit(data).summary().as_csv().splitlines()[0])
        "Equation","Parameter","Term","Estimate","Std. error","z","P>|z|"
        """
        return formats.as_csv(self._layout)
