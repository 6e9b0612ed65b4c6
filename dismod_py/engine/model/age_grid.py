"""The ages at which the ODE is stepped and averages are taken."""

import math
from collections.abc import Sequence

import numpy as np

from dismod_py.common.arrays import EPS, EPS99, Floats


def age_grid(youngest: float, oldest: float, step: float, splits: Sequence[float]) -> Floats:
    """Evenly spaced ages at most `step` apart, and each split that is not one of them."""
    count = max(2, math.floor((oldest - youngest) / step + 2.0 - 100.0 * EPS))
    even = youngest + np.arange(count) * ((oldest - youngest) / (count - 1))
    extra = [split for split in splits if not (np.abs(split - even) <= EPS99 * np.abs(even)).any()]
    return np.sort(np.concatenate([even, extra]))
