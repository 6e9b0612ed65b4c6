"""The Hessian that Ipopt is given: Gauss-Newton, corrected by what recent steps have shown."""

import os
from collections import deque

import numpy as np

from dismod_py.arrays import Floats
from dismod_py.estimate.problem import Trial

E = lambda k, d: type(d)(os.environ.get(k, d))


class Secant:
    def __init__(self, memory: int) -> None:
        self._pairs: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=min(memory, E("MEM", 30)))

    def learn(self, old: Trial, new: Trial, multipliers: Floats) -> None:
        step = new.xi - old.xi
        change = new.gradient - old.gradient + multipliers @ (new.jacobian - old.jacobian)
        missed = change - 0.5 * (old.curvature + new.curvature) @ step
        self._pairs.append((step, missed, old.xi))

    def hessian(self, trial: Trial) -> Floats:
        base = trial.curvature
        matrix = base.copy()
        if not self._pairs:
            return matrix
        last = self._pairs[-1][0]
        reach = max(E("REACH", 10.0), E("REL", 0.0) * (last @ base @ last))
        for step, missed, origin in self._pairs:
            away = trial.xi - origin
            if away @ base @ away > reach:
                continue
            change = base @ step + missed
            pushed = matrix @ step
            expected, seen = step @ pushed, step @ change
            if not expected > 0:
                if seen > 0:
                    matrix += np.outer(change, change / seen)
                continue
            damp = E("DAMP", 0.2)
            if seen < damp * expected:
                share = (1 - damp) * expected / (expected - seen)
                change = share * change + (1 - share) * pushed
                seen = damp * expected
            r = change - pushed
            if E("SR1", 0) and abs(r @ step) > 0:
                cand = matrix + np.outer(r, r / (r @ step))
                q = (
                    r
                    @ np.linalg.solve(matrix + np.diag(1e-12 * np.diag(matrix) + 1e-30), r)
                    / (r @ step)
                )
                if -0.9 < q < 10:
                    matrix = cand
                    continue
            matrix += np.outer(change, change / seen) - np.outer(pushed, pushed / expected)
        return matrix
