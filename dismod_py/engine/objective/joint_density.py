"""The joint negative log density of the data and the variables."""

import math
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import EPS, NONE, Bools, Floats, Ints, look_up
from dismod_py.engine.kernels import layout
from dismod_py.engine.objective.terms import DataTerms, FreeVariables, Priors
from dismod_py.engine.threads import Workers

KINK_WEIGHT = math.sqrt(2.0)
"""A Laplace term is this times the absolute value of its residual."""


@dataclass(frozen=True)
class Sweep:
    """The terms at one point: the data rows, then the priors."""

    sums: layout.Sums
    outputs: layout.Outputs


class Joint:
    def __init__(
        self, data: DataTerms, priors: Priors, free: FreeVariables, workers: Workers
    ) -> None:
        self.data, self.priors, self.free, self._workers = data, priors, free, workers
        self.kinks: Ints = np.concatenate([data.kinks.terms, len(data.random) + priors.kinks.terms])
        """Which terms have an absolute value."""
        rooms = np.concatenate([np.diff(data.kinks.first), np.diff(priors.kinks.first)])
        self.kink_rows: Ints = np.repeat(np.arange(len(self.kinks)), rooms)
        """For each place in `Outputs.kink_columns`, the position of its term in `kinks`."""
        random = np.concatenate([data.random, priors.random])
        self._moving = np.flatnonzero(random != NONE)
        self._parts = look_up(free.arrow.parts, random[self._moving], NONE)

    def sweep(
        self, mode: int, x: Floats, inverse: Floats | None = None, skipped: Bools | None = None
    ) -> Sweep:
        """In the INNER mode, the results mean nothing for the `skipped` parts."""
        space = self.free.space if skipped is None else self.free.without(skipped)
        sums = self.free.no_sums(mode)
        inverse = sums.random if inverse is None else inverse  # unread, but of the right type
        rows = self.data.sweep(mode, x, space, inverse, sums, self._workers)
        priors = self.priors.sweep(mode, x, space, inverse, sums)
        joined = map(np.concatenate, zip(rows, priors, strict=True))
        return Sweep(sums, layout.Outputs._make(joined))

    def by_part(self, losses: Floats) -> tuple[Floats, Floats]:
        """The sum of the terms in each independent part of the inner problem, and its rounding."""
        own, count = losses[self._moving], self.free.arrow.n_parts
        totals, sizes = (np.bincount(self._parts, w, count) for w in (own, np.abs(own) + 1.0))
        return totals.astype(float), 200.0 * EPS * sizes.astype(float)
