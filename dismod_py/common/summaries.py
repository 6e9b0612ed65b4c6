"""What a set of draws comes to: its mean, its median and its 95% interval."""

import numpy as np

from dismod_py.common.arrays import Floats

SPREAD = ("mean", "median", "lower", "upper")
STATISTICS = ("fit", *SPREAD)
FIT_AND_INTERVAL = [STATISTICS.index(name) for name in ("fit", "lower", "upper")]


def spread(draws: Floats) -> Floats:
    """From (..., draw) to (SPREAD, ...), with numpy's linear percentiles. NaN without draws."""
    if not (count := draws.shape[-1]):
        return np.full((len(SPREAD), *draws.shape[:-1]), np.nan)
    # One sort along contiguous rows is several times as fast as numpy's percentiles.
    ordered = np.array(draws, order="C")
    ordered.sort(axis=-1)
    ranks, shares = np.divmod(np.array([0.5, 0.025, 0.975]) * (count - 1), 1)
    below = ordered[..., ranks.astype(int)]
    above = ordered[..., np.minimum(ranks.astype(int) + 1, count - 1)]
    mean, quantiles = ordered.mean(axis=-1), below + shares * (above - below)
    return np.where(np.isnan(mean), np.nan, [mean, *np.moveaxis(quantiles, -1, 0)])


def summarised(values: Floats) -> Floats:
    """From (..., vector), with the fit before the draws, to (STATISTICS, ...)."""
    return np.concatenate([values[None, ..., 0], spread(values[..., 1:])])
