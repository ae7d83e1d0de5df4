"""Names for the array types that every layer passes around."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[Any]
Codes = NDArray[np.intp]
Mask = NDArray[np.bool_]
# Dense or sparse.
Matrix = Any
Rows = Codes | slice
# Numbers in the order of some names, or a dict by those names.
ByName = ArrayLike | Mapping[Any, float]
