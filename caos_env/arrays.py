"""Names for the array types that the packages pass around, and the way in for other libraries'."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[np.bool_]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Floats: TypeAlias = NDArray[np.float64]
Floats32: TypeAlias = NDArray[np.float32]
Seeds: TypeAlias = NDArray[np.uint64]


def as_array(values: Any) -> Array:
    """`np.asarray`, which also takes torch's tensors that are on a GPU or have a gradient."""
    try:
        return np.asarray(values)
    except (RuntimeError, TypeError):
        if isinstance(values, list | tuple):
            return np.array([*map(as_array, values)])
        if not hasattr(values, "detach"):
            raise
        values = values.detach().cpu()  # NumPy lacks some of torch's types of float.
        return np.asarray(values.double() if values.is_floating_point() else values)
