"""`load`, which makes a fit again from what was saved."""

from fiml._data.text import FileName
from fiml._errors import FimlError
from fiml._model import Model, compiled_of
from fiml._results import Results
from fiml._saving import document, reading


def load(path: FileName) -> Results:
    """Read a fit that `Results.save` wrote. Nothing is estimated again, and nothing is executed.

    Parameters
    ----------
    path
        The JSON file.

    Returns
    -------
    Results
        The fit, with its model and its data.

    Raises
    ------
    FimlError
        If the file cannot be read, is not a saved fit, or is of a later format than this version
        knows.

    Examples
    --------
    >>> import fiml
    >>> model = fiml.Model("parameters a b\\nequation e: y = a + b*x")
    >>> data = {"y": [1, 3, 2, 5, 6, 6], "x": [1, 2, 3, 4, 5, 6]}
    >>> model.fit(data).save("fit.json")
    >>> fiml.load("fit.json").params.round(3).to_dict()
    {'a': 0.133, 'b': 1.057}
    """
    saved = document.read(path)
    try:
        model = Model(saved["model"])
        return Results(model, reading.restore(saved, compiled_of(model)))
    except KeyError as error:
        raise FimlError(f"{path} is not a complete saved fit: it lacks {error}.") from None
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
        raise FimlError(f"{path} is not a valid saved fit: {error}") from None
