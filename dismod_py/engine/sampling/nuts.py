"""The No-U-Turn sampler on any log density, and the diagnostics of its chains.

The sampler is nutpie's, and the diagnostics are ArviZ's. Both come with the extra `mcmc`.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.errors import UsageError

LogDensity = Callable[[Floats], tuple[float, Floats]]
"""The log density, but for a constant, and its gradient. Not finite where there is no density."""

CHAINS = 4
WARM_UP = 200  # steps of each chain, which are dropped; few, since the scale is known beforehand
_SHORTEST_CHAIN = 250  # a shorter one cannot show that it has mixed
_ACCEPTANCE = 0.85
_MAX_TREE_DEPTH = 8
_WORST_R_HAT = 1.05
_FEWEST_EFFECTIVE, _ENOUGH_EFFECTIVE = 100, 400


def require_sampler() -> None:
    """Call this before any long work."""
    if find_spec("nutpie") is None:
        raise UsageError(
            "MCMC needs the package nutpie. Install it with `pip install 'dismodpy[mcmc]'`."
        )


def _libraries() -> tuple[Any, Any]:
    require_sampler()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # ArviZ announces its next version as it loads
        try:
            import arviz
            import nutpie.compiled_pyfunc
        except OSError as error:  # ArviZ writes a file to the user's cache folder
            raise UsageError(
                f"MCMC could not load ArviZ: {error}. Set the environment variable XDG_CACHE_HOME "
                "to a folder that can be written."
            ) from None
    return nutpie, arviz


def _chain_length(count: int) -> int:
    return max(math.ceil(count / CHAINS), _SHORTEST_CHAIN)


def total_steps(count: int) -> int:
    """How many steps `sample` reports for `count` draws."""
    return CHAINS * (WARM_UP + _chain_length(count))


@dataclass(frozen=True)
class Diagnostics:
    """By quantity, and NaN for one that is constant (Vehtari and others, Bayesian Analysis, 2021).

    The effective sample sizes are those of the centre and of the 5% tails of the draws kept.
    """

    r_hat: Floats
    ess_bulk: Floats
    ess_tail: Floats
    divergences: int
    steps: int  # of all chains, after the warm-up
    count: int  # of the draws that are kept

    @property
    def worst_r_hat(self) -> float:
        return float(np.nanmax(self.r_hat, initial=1.0))

    @property
    def least_ess(self) -> float:
        sizes = np.fmin(self.ess_bulk, self.ess_tail)
        return float(self.count if np.isnan(sizes).all() else np.nanmin(sizes))

    def warnings(self, names: Callable[[Ints], str]) -> Iterator[str]:
        """`names` puts some of the quantities in words."""
        if self.divergences:
            yield (
                f"{self.divergences} of the {self.steps} steps of MCMC diverged, so the draws may "
                "miss a part of the posterior, and intervals may be too narrow. Give narrower "
                "priors to what the data say little of, above all to standard deviations."
            )
        if (unmixed := np.count_nonzero(self.r_hat > _WORST_R_HAT)) > 0:
            yield (
                f"The chains of MCMC disagree on {names(np.argsort(-self.r_hat)[:unmixed])}: R-hat "
                f"is up to {self.worst_r_hat:.2f}, and should be below {_WORST_R_HAT}. Do not use "
                "these draws. Ask for more, or give those variables narrower priors."
            )
        wanted = np.clip(self.count // 4, _FEWEST_EFFECTIVE, _ENOUGH_EFFECTIVE)
        sizes = np.fmin(self.ess_bulk, self.ess_tail)
        if (scarce := np.count_nonzero(sizes < wanted)) > 0:
            yield (
                f"The effective sample size of {names(np.argsort(sizes)[:scarce])} is as low as "
                f"{self.least_ess:.0f}, and should be at least {wanted}, so the ends of intervals "
                "are imprecise. Ask for more draws."
            )


@dataclass(frozen=True)
class Chains:
    positions: Floats  # (chain, step, coordinate), without the warm-up
    divergences: int
    count: int  # of the draws that were asked for

    def kept(self, values: Floats) -> Floats:
        """`count` evenly spaced draws, chain after chain, of values by (chain, step, ...)."""
        steps = values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
        return steps[np.arange(self.count) * len(steps) // self.count]

    def diagnose(self, values: Floats) -> Diagnostics:
        """Of quantities by (chain, step, quantity), such as `positions`."""
        arviz, steps = _libraries()[1], values.shape[0] * values.shape[1]
        r_hat, bulk, tail = np.full((3, values.shape[2]), np.nan)
        varies = np.ptp(values, axis=(0, 1)) > 1e-13 * np.abs(values).max(axis=(0, 1))
        with np.errstate(all="ignore"):
            for k in np.flatnonzero(varies):
                chains = values[:, :, k]
                r_hat[k] = np.nan_to_num(arviz.rhat(chains), nan=1e6, posinf=1e6)  # if all stuck
                bulk[k], tail[k] = (arviz.ess(chains, method=m) for m in ("bulk", "tail"))
        most = self.count if self.count < steps - CHAINS else np.inf
        sizes = np.minimum(bulk, most), np.minimum(tail, most)
        return Diagnostics(r_hat, *sizes, self.divergences, steps, self.count)


def _start(log_density: LogDensity, size: int, rng: np.random.Generator) -> Floats:
    """A draw from the normal approximation, pulled in for as long as it is implausible."""
    position, least = rng.standard_normal(size), log_density(np.zeros(size))[0] - 2.0 * size - 10.0
    for _ in range(30):
        if log_density(position)[0] > least:
            break
        position *= 0.7
    return position


def sample(
    log_density: LogDensity,
    size: int,
    count: int,
    rng: np.random.Generator,
    threads: int,
    advance: Callable[[int], None] = lambda _: None,
) -> Chains:
    """Chains that hold at least `count` draws. They do not depend on `threads`.

    The `size` coordinates must be centred and scaled by a normal approximation, so that the
    density is finite at zero and roughly standard normal. `log_density` is called from up to
    `threads` threads at once. `advance` is told of each of the `total_steps`.
    """
    nutpie, length = _libraries()[0], _chain_length(count)
    if not size:
        return Chains(np.zeros((CHAINS, length, 0)), 0, count)
    errors: list[Exception] = []

    def guarded(position: Floats) -> tuple[float, Floats]:
        try:
            with np.errstate(all="ignore"):
                value, gradient = log_density(np.asarray(position))
                defined = math.isfinite(value + gradient.sum())
        except Exception as error:
            errors.append(error)  # nutpie would raise an error of its own in place of this one
            raise
        if defined:
            return float(value), np.ascontiguousarray(gradient)
        return -math.inf, np.zeros(size)

    def record(position: Floats) -> dict[str, Floats]:
        advance(1)
        return {"position": np.array(position)}

    model = nutpie.compiled_pyfunc.from_pyfunc(
        size,
        lambda: guarded,
        lambda *_: record,
        [np.dtype(np.float64)],
        [(size,)],
        ["position"],
        make_initial_point_fn=lambda seed: _start(guarded, size, np.random.default_rng(seed)),
    )
    sampler = nutpie.sample(
        model,
        draws=length,
        tune=WARM_UP,
        chains=CHAINS,
        cores=min(threads, CHAINS),
        seed=int(rng.integers(1, 2**62)),
        target_accept=_ACCEPTANCE,
        maxdepth=_MAX_TREE_DEPTH,
        save_warmup=False,
        progress_bar=False,
        blocking=False,  # or Ctrl-C would return the unfinished chains as if nothing had happened
    )
    trace = None
    try:
        while trace is None:
            with suppress(TimeoutError):
                trace = sampler.wait(timeout=0.2)
    except BaseException:
        with suppress(Exception):
            sampler.cancel()
        if errors:
            raise errors[0] from None
        raise
    if errors:
        raise errors[0]
    divergences = int(trace.sample_stats["diverging"].to_numpy().sum())
    return Chains(trace.posterior["position"].to_numpy(), divergences, count)
