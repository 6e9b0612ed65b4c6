"""Spreads: the standard deviations of groups of effects, their priors, and their heavy tails."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats

TAIL_SCALES = np.array([1.0, 3.0, 10.0])
"""An effect with heavy tails is normal, with its spread times one of these."""
STUDY_TAILS = np.array([0.93, 0.06, 0.01])
"""The prior shares of those scales among studies. The data revise them."""
CURVE_TAILS = np.array([0.8, 0.18, 0.02])
"""Their shares among the bends of an age curve, which is smooth but for an onset or a peak."""

_FAMILY_DOUBT = 0.6
_IMAGINED_STUDIES = 20.0


@dataclass(frozen=True)
class Spread:
    """Its log has a normal prior around log(usual), with the standard deviation `doubt`. The
    spreads of one `family` share a further unknown factor, so each tells of the others."""

    kind: str
    target: str  # a rate or a measure
    usual: float
    doubt: float  # 0: it is fixed
    depth: int = 0
    family: str = ""
    heavy_tails: bool = False
    most: float = 1.0  # that is learned: a larger one would only serve to follow misfit


def prior_precision(spreads: Sequence[Spread]) -> Floats:
    """Of the logs of spreads that are not fixed."""
    families = np.array([spread.family for spread in spreads], str)
    related = (families[:, None] == families) & (families != "")
    doubts = np.array([spread.doubt for spread in spreads])
    return np.linalg.inv(np.diag(doubts**2) + _FAMILY_DOUBT**2 * related)


@dataclass(frozen=True)
class Tails:
    """What the data say of effects with heavy tails."""

    inflation: Floats  # of the normal prior's variance that gives each effect the same mean
    gradient: Floats  # of the log likelihood, by the log of the spread
    shares: Floats  # (effect, scale): the posterior probabilities


def tails_of(
    mean: Floats, variance: Floats, prior: Floats, spread: Floats, shares: Floats
) -> Tails:
    """From each effect's posterior `mean` and `variance` under the normal `prior` variance.

    Dividing that prior out leaves what all else says of the effect: an observation r with some
    variance v. Its likelihood under each scale is then that of a normal with the variance σ² + v.
    The widest scale stretches to reach r, so that no effect, however far out, has much pull.
    """
    informed = np.clip(1 - variance / prior, 1e-9, 1.0)
    squared, noise = ((mean / informed) ** 2)[:, None], (variance / informed)[:, None]
    scales = (spread[:, None] * TAIL_SCALES) ** 2
    scales[:, -1:] = np.maximum(scales[:, -1:], np.minimum(squared - 4 * noise, 100.0) / 2)
    total = scales + noise
    logs = np.log(shares) - (np.log(total) + squared / total) / 2
    posterior = np.exp(logs - logs.max(axis=1, keepdims=True))
    posterior /= posterior.sum(axis=1, keepdims=True)
    matched = (posterior * scales / total).sum(axis=1) / (posterior / total).sum(axis=1)
    gradient = (posterior * scales / total * (squared / total - 1)).sum(axis=1)
    return Tails(matched / spread**2, gradient, posterior)


def revised_study_tails(shares: Floats) -> Floats:
    """From the posterior `shares` of each study."""
    counts = shares.sum(axis=0) + _IMAGINED_STUDIES * STUDY_TAILS
    return counts / (len(shares) + _IMAGINED_STUDIES)
