"""Names for the array types that every layer passes around."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

# This is an array of numbers, of any shape. They are usually floats, but the type admits any dtype.
Floats = NDArray[Any]

# These are whole numbers that index something, such as the number of each row's group.
Codes = NDArray[np.intp]

# This says of each row, instrument or group whether it is selected.
Mask = NDArray[np.bool_]

# This is either a dense NumPy matrix or a sparse SciPy one.
Matrix = Any

# Some rows are given by their positions, or by a slice if they are neighbours.
Rows = Codes | slice

# A user gives these numbers either in the order of some names, or as a dict by those names.
ByName = ArrayLike | Mapping[Any, float]
