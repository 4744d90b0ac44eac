"""`load`, which makes a fit again from what was saved."""

from fiml._data.text import FileName
from fiml._errors import FimlError
from fiml._model import Model, compiled_of
from fiml._results import Results
from fiml._saving import document, reading


def load(path: FileName) -> Results:
    """Read a fit that `Results.save` wrote. Nothing is estimated again, and nothing is executed."""
    saved = document.read(path)
    try:
        model = Model(saved["model"])
        return Results(model, reading.restore(saved, compiled_of(model)))
    except KeyError as error:
        raise FimlError(f"{path} is not a complete saved fit: it lacks {error}.") from None
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError) as error:
        raise FimlError(f"{path} is not a valid saved fit: {error}") from None
