"""Names for the array types that the engine passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
StructArray = NDArray[np.void]
StructRow: TypeAlias = Any  # one element of a structured array, as numba sees it
Scalars = np.void  # One row of a structured array: named numbers that a kernel can change in place.


def scalars_dtype(*names: str) -> np.dtype[np.void]:
    """The type of `Scalars` with these fields. Make it once, as numba looks it up by identity."""
    return np.dtype([(name, np.float64) for name in names], align=True)


def new_scalars(dtype: np.dtype[np.void], **values: float) -> Scalars:
    """Fields that are not given are zero."""
    scalars: Scalars = np.zeros(1, dtype)[0]
    for name, value in values.items():
        scalars[name] = value
    return scalars
