"""Uncertain quantities. Each has one quantile in each draw, for all ages, sexes, years and arms."""

import hashlib
import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.life_table.core.vectors import Rooms

DISTRIBUTIONS = ("normal", "lognormal", "beta")
MAX_DRAWS = 100_000
BLOCK = 1024


@dataclass(frozen=True)
class Spread:
    """A value is its distribution's mean, and `relative_sd` times it the standard deviation."""

    name: str
    relative_sd: float
    distribution: str


@lru_cache(maxsize=1024)
def _quantiles(seed: int, name: str, block: int) -> Floats:
    """They follow from the seed and the name alone, so separate runs of strata share them."""
    digest = hashlib.sha256(f"{seed} {block} {name}".encode()).digest()
    return np.maximum(np.random.default_rng(int.from_bytes(digest)).random(BLOCK), 2.0**-54)


@dataclass(frozen=True)
class Draws:
    """Draws first to stop - 1, within one BLOCK. Draw 0, the central inputs, comes alone."""

    seed: int
    first: int
    stop: int
    rooms: Rooms = field(default_factory=Rooms)

    @property
    def central(self) -> bool:
        return self.first == 0

    def __len__(self) -> int:
        return self.stop - self.first

    def of(self, values: Floats, spread: Spread | None, most: float = math.inf) -> Floats:
        """(value, draw), from 0 to `most`; or one column if they are certain. Zero stays zero."""
        if self.central or spread is None or spread.relative_sd == 0:
            return values[:, None]
        from scipy.special import betaincinv, ndtri

        block, first = divmod(self.first - 1, BLOCK)
        quantiles = _quantiles(self.seed, spread.name, block)[first : first + len(self)]
        sd = spread.relative_sd
        if spread.distribution == "beta":
            means, places = np.unique(values, return_inverse=True)
            inside = (means > 0) & (means < 1)
            mean, drawn = means[inside, None], np.tile(means[:, None], len(self))
            # A share near 1 cannot have a large relative sd. It gets the widest one-humped beta.
            size = np.maximum((1.0 - mean) / (sd * sd * mean) - 1.0, np.minimum(1.0 / mean, 2.0))
            drawn[inside] = betaincinv(mean * size, (1.0 - mean) * size, quantiles)
            return drawn[places]
        if spread.distribution == "normal":
            factors = np.maximum(1.0 + sd * ndtri(quantiles), 0.0)
        else:
            variance = math.log1p(sd * sd)
            factors = np.exp(math.sqrt(variance) * ndtri(quantiles) - variance / 2.0)
        drawn = np.dot(values[:, None], factors[None])  # BLAS is the quickest way to this product
        return drawn if values.max() * factors.max() <= most else np.minimum(drawn, most)

    def of_relative_risks(self, risks: Floats, spread: Spread | None) -> Floats:
        """The spread applies to log RR, so that an RR of 1 stays 1. Adds an axis of draws."""
        power = self.of(np.ones(1), spread)[0]
        return (
            risks[..., None]
            if len(power) == 1 and power[0] == 1
            else np.exp(np.log(risks)[..., None] * power)
        )
