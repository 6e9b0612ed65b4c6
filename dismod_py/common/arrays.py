"""Names for the array types, and helpers that several layers share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One element of a structured array."""

NONE = -1
"""A null id."""

EPS = float(np.finfo(np.float64).eps)
EPS99 = 99.0 * EPS


def near(x: float, y: float) -> bool:
    """Whether x and y are equal but for rounding."""
    return abs(x - y) <= EPS99 * abs(y)


def starts(counts: Ints) -> Ints:
    """Where each of consecutive runs of `counts` items starts, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def look_up(values: NDArray[Any], ids: Ints, missing: float) -> NDArray[Any]:
    """`values[ids]`, with `missing` where an id is NONE."""
    return np.append(values, np.array(missing, dtype=values.dtype))[ids]
