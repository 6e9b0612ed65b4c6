"""The order of the variables, and the priors on each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dismod_py.common import limits
from dismod_py.common.arrays import NONE, Bools, Floats, Ints, look_up, starts
from dismod_py.common.names import PRIOR_KINDS, PriorKind, Rate
from dismod_py.engine.model.structure import Model, Multiplier


class Piece(NamedTuple):
    """A run of variables: one grid, or one mulstd."""

    var_type: str
    smoothing: int
    rate: int = NONE
    child: int = NONE
    multiplier: int = NONE
    subgroup: int = NONE
    mulstd: int = NONE  # a PriorKind


@dataclass(frozen=True)
class Variables:
    """Arrays are by variable unless they say otherwise. The random effects come first."""

    pieces: tuple[Piece, ...]
    piece: Ints
    n_random: int
    age_ids: Ints
    time_ids: Ints
    priors: Ints  # (variable, PriorKind)
    neighbours: Ints  # (variable, PriorKind): at the next age or time
    mulstds: Ints  # (variable, PriorKind): the variable that scales that prior
    lower: Floats
    upper: Floats
    mean: Floats
    eta: Floats  # NaN unless the variable is optimised as log(value + eta)
    parent_starts: Ints  # (rate,)
    child_starts: Ints  # (rate, child)
    group_starts: Ints  # (multiplier,)
    subgroup_starts: Ints  # (multiplier, subgroup)

    def __len__(self) -> int:
        return len(self.piece)

    @property
    def random(self) -> Bools:
        return np.arange(len(self)) < self.n_random

    def of_piece(self, field: str) -> Ints:
        """One field of each variable's piece."""
        return np.array([getattr(piece, field) for piece in self.pieces], np.int64)[self.piece]


def _by_rate(model: Model) -> list[tuple[int, Multiplier]]:
    chosen = [(m.rate, k, m) for k, m in enumerate(model.multipliers) if m.rate is not None]
    return [(k, m) for _, k, m in sorted(chosen, key=lambda entry: entry[:2])]


def _by_integrand(model: Model) -> list[tuple[int, Multiplier]]:
    chosen = [(k, m) for k, m in enumerate(model.multipliers) if m.rate is None]
    return sorted(chosen, key=lambda entry: (entry[1].integrand_id, entry[0]))


def _multiplier_piece(k: int, multiplier: Multiplier, smoothing: int, subgroup: int) -> Piece:
    rate = NONE if multiplier.rate is None else int(multiplier.rate)
    return Piece(f"mulcov_{multiplier.kind}", smoothing, rate, multiplier=k, subgroup=subgroup)


def _random_pieces(model: Model) -> Iterator[Piece]:
    for rate in Rate:
        for child, smoothing in enumerate(model.rates[rate].child_smoothings.tolist()):
            yield Piece("rate", smoothing, rate, child)
    for k, multiplier in _by_rate(model) + _by_integrand(model):
        for subgroup in model.subgroups_of(multiplier.group).tolist():
            yield _multiplier_piece(k, multiplier, multiplier.subgroup_smoothing, subgroup)


def _fixed_pieces(model: Model) -> Iterator[Piece]:
    for index, smoothing in enumerate(model.smoothings):
        for kind in PriorKind:
            if smoothing.mulstd_priors[kind] != NONE:
                yield Piece(f"mulstd_{PRIOR_KINDS[kind]}", index, mulstd=kind)
    for rate in Rate:
        yield Piece("rate", model.rates[rate].parent_smoothing, rate)
    for k, multiplier in _by_integrand(model) + _by_rate(model):
        yield _multiplier_piece(k, multiplier, multiplier.group_smoothing, NONE)


def _count(model: Model) -> int:
    """The number of variables, without listing them."""
    sizes = np.array([smoothing.grid.size for smoothing in model.smoothings] + [0])  # 0 for NONE
    count = sum(int((smoothing.mulstd_priors != NONE).sum()) for smoothing in model.smoothings)
    for rate in model.rates:
        count += int(sizes[rate.parent_smoothing] + sizes[rate.child_smoothings].sum())
    for multiplier in model.multipliers:
        subgroups = len(model.subgroups_of(multiplier.group))
        count += int(
            sizes[multiplier.group_smoothing] + subgroups * sizes[multiplier.subgroup_smoothing]
        )
    return count


def lay_out(model: Model) -> Variables:
    remedy = "Use smaller grids, above all for the effects of children and of subgroups."
    limits.VARIABLES.check(_count(model), "The model has {} variables", remedy, "smooth")
    random = [piece for piece in _random_pieces(model) if piece.smoothing != NONE]
    pieces = (*random, *(piece for piece in _fixed_pieces(model) if piece.smoothing != NONE))
    grids = [model.smoothings[piece.smoothing].grid for piece in pieces]
    sizes = [grid.size if p.mulstd == NONE else 1 for p, grid in zip(pieces, grids, strict=True)]
    first = starts(np.array(sizes, np.int64))
    count = int(first[-1])

    age_ids, time_ids = np.full((2, count), NONE)
    priors, strides = np.full((count, 3), NONE), np.zeros((count, 3), np.int64)
    constants = np.full(count, np.nan)
    mulstd_variables = np.full((len(model.smoothings), 3), NONE)
    scaled_by = np.full(count, NONE)
    parent_starts = np.full(len(Rate), NONE)
    child_starts = np.full((len(Rate), len(model.children)), NONE)
    group_starts = np.full(len(model.multipliers), NONE)
    subgroup_starts = np.full((len(model.multipliers), len(model.subgroup_groups)), NONE)
    for piece, start, stop in zip(pieces, first[:-1].tolist(), first[1:].tolist(), strict=True):
        smoothing, run = model.smoothings[piece.smoothing], slice(start, stop)
        if piece.mulstd != NONE:
            priors[start, PriorKind.level] = smoothing.mulstd_priors[piece.mulstd]
            mulstd_variables[piece.smoothing, piece.mulstd] = start
            continue
        age_ids[run], time_ids[run] = smoothing.age_ids, smoothing.time_ids
        priors[run], constants[run] = smoothing.priors, smoothing.constants
        strides[run] = 0, len(smoothing.grid.times), 1
        scaled_by[run] = piece.smoothing
        if piece.subgroup != NONE:
            subgroup_starts[piece.multiplier, piece.subgroup] = start
        elif piece.multiplier != NONE:
            group_starts[piece.multiplier] = start
        elif piece.child != NONE:
            child_starts[piece.rate, piece.child] = start
        else:
            parent_starts[piece.rate] = start

    def of_value_prior(column: Floats) -> Floats:
        return np.where(np.isnan(constants), look_up(column, priors[:, 0], np.nan), constants)

    n_random = int(first[len(random)])
    eta = look_up(model.priors.eta, priors[:, 0], np.nan)
    eta[:n_random] = np.nan
    index = np.arange(count)[:, None]
    return Variables(
        pieces=pieces,
        piece=np.repeat(np.arange(len(pieces)), sizes),
        n_random=n_random,
        age_ids=age_ids,
        time_ids=time_ids,
        priors=priors,
        neighbours=np.where((priors != NONE) & (strides > 0), index + strides, NONE),
        mulstds=np.where(scaled_by[:, None] != NONE, mulstd_variables[scaled_by], NONE),
        lower=of_value_prior(model.priors.lower),
        upper=of_value_prior(model.priors.upper),
        mean=of_value_prior(model.priors.mean),
        eta=eta,
        parent_starts=parent_starts,
        child_starts=child_starts,
        group_starts=group_starts,
        subgroup_starts=subgroup_starts,
    )


def describe(model: Model, variables: Variables, index: int) -> str:
    """A variable in words, for messages."""
    piece = variables.pieces[variables.piece[index]]
    if piece.mulstd != NONE:
        return f"var_id {index} ({piece.var_type} of smooth_id {piece.smoothing})"
    if piece.multiplier != NONE:
        what = f"mulcov_id {piece.multiplier}"
        what += "" if piece.subgroup == NONE else f" for subgroup_id {piece.subgroup}"
    else:
        what = Rate(piece.rate).name
        what += "" if piece.child == NONE else f" effect of node_id {model.children[piece.child]}"
    grid = model.smoothings[piece.smoothing].grid
    point = index - int(np.searchsorted(variables.piece, variables.piece[index]))
    age, time = divmod(point, len(grid.times))
    return f"var_id {index} ({what} at age {grid.ages[age]:g}, time {grid.times[time]:g})"
