"""Batches of draws. An uncertain quantity has one quantile in each draw, for all ages, sexes,
strata, years and arms."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.engine.kernels.jets import LANES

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


def in_lanes(values: Floats) -> Floats:
    """(row, draw) as the kernels take it: (row, group, lane). Spare lanes repeat the last draw."""
    spare = -values.shape[1] % LANES
    if spare:
        values = values[:, np.minimum(np.arange(values.shape[1] + spare), values.shape[1] - 1)]
    return np.ascontiguousarray(values).reshape(len(values), -1, LANES)


def buffer_for(rows: int, draws: int) -> tuple[Floats, Floats]:
    """An array for a kernel to fill, and its view as (row, draw)."""
    buffer = np.empty((rows, -(-draws // LANES), LANES))
    return buffer, buffer.reshape(rows, buffer.shape[1] * LANES)[:, :draws]


class Buffers:
    """Arrays that last for a batch of draws. The next batch asks for the same ones in the same
    order, and gets them again, since fresh memory costs more than the arithmetic does."""

    def __init__(self) -> None:
        self._made: dict[int, tuple[Floats, Floats]] = {}
        self._taken = 0

    def begin_batch(self) -> None:
        self._taken = 0

    def take(self, rows: int, draws: int) -> tuple[Floats, Floats]:
        self._taken += 1
        if self._taken not in self._made or self._made[self._taken][1].shape != (rows, draws):
            self._made[self._taken] = buffer_for(rows, draws)
        return self._made[self._taken]


@dataclass(frozen=True)
class Draws:
    """Draws first to stop - 1, within one BLOCK. Draw 0, the central inputs, comes alone."""

    seed: int
    first: int
    stop: int
    buffers: Buffers = field(default_factory=Buffers)

    @property
    def central(self) -> bool:
        return self.first == 0

    def __len__(self) -> int:
        return self.stop - self.first

    def _quantiles(self, name: str) -> Floats:
        block, first = divmod(self.first - 1, BLOCK)
        return _quantiles(self.seed, name, block)[first : first + len(self)]

    def standard_normal(self, name: str) -> Floats:
        """(draw,); 0 for the central inputs."""
        from scipy.special import ndtri

        return np.zeros(1) if self.central else ndtri(self._quantiles(name))

    def factors(self, spread: Spread | None) -> Floats:
        """(draw,), with a mean of 1. The spread is not a beta one."""
        return self.of(np.ones(1), spread)[0]

    def of(self, values: Floats, spread: Spread | None, most: float = math.inf) -> Floats:
        """(value, draw), from 0 to `most`; or one column if they are certain. Zero stays zero."""
        if self.central or spread is None or spread.relative_sd == 0:
            return values[:, None]
        from scipy.special import betaincinv, ndtri

        quantiles, sd = self._quantiles(spread.name), spread.relative_sd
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
        power = self.factors(spread)
        return (
            risks[..., None]
            if len(power) == 1 and power[0] == 1
            else np.exp(np.log(risks)[..., None] * power)
        )


def batches(seed: int, count: int, size: int = BLOCK) -> Iterator[Draws]:
    """Draws 1 to `count`. `size` divides BLOCK."""
    return (Draws(seed, k, min(k + size, count + 1)) for k in range(1, count + 1, size))
