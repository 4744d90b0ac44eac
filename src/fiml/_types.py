"""Names for the types that recur."""

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.intc]
Mask: TypeAlias = NDArray[np.bool_]

Data: TypeAlias = "pd.DataFrame | Mapping[str, Any]"
Values: TypeAlias = "Mapping[str, float] | pd.Series[float]"
# A first and a last period, either of which may be None; or for each equation its own longest span.
Sample: TypeAlias = tuple[Any, Any] | Literal["each"]
# Where a tape finds a series: in a row of the data, in an array, or by (calendar term, origin).
Input = int | Floats | tuple[int, int] | tuple[int, int, int]
