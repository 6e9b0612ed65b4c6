"""The data rows as counts, each with its study and the kind of source that it comes from."""

import numpy as np

from dismod_py.common.arrays import Bools, Floats, Ints
from dismod_py.common.names import Integrand
from dismod_py.hierarchy.problem import LIFE_TABLE, STOCKS, Cells, Source
from dismod_py.inputs.population import runs_of

_LIFE_TABLE_CV = 0.05
_LARGEST_COUNT = 1e8  # beyond it the sampling error is nothing beside the scatter


def as_counts(
    cells: Cells, value: Floats, error: Floats, size: Floats, least_cv: Floats
) -> tuple[Floats, Floats, Bools]:
    """The cases, the size of the sample, and whether they are binomial rather than Poisson.

    A value y with a standard error σ is the count that has that error: y²/σ² cases in y/σ²
    person-years. That is exact for an error that was worked out from a count, and near to a
    log-normal error otherwise. A value below its error, zero included, has 1/σ person-years.
    """
    value = np.maximum(value, 0.0)
    binomial = cells.measure(*STOCKS) & (value <= 1)
    with np.errstate(all="ignore"):
        others = np.where(binomial, 1 - value, 1.0)
        of_count = np.sqrt(np.maximum(value, 1 / size) * np.maximum(others, 1 / size) / size)
        usual = np.where(cells.measure(*LIFE_TABLE) & ~(least_cv > 0), _LIFE_TABLE_CV, least_cv)
        error = np.where(error > 0, error, np.where(size > 0, of_count, usual * value))
        error = np.fmax(error, least_cv * value)
        counted = (np.abs(error / of_count - 1) < 0.1) | ((value == 0) & (size > 0))
        others = np.where(binomial, np.maximum(others, np.minimum(error, 1.0)), 1.0)
        size = np.where(counted, size, np.maximum(value, error) / error * others / error)
        size = np.minimum(size, np.minimum(_LARGEST_COUNT / value, 1e15))
    # Where all are cases the likelihood has no peak, so half a person is taken to be none.
    cases = np.where(binomial, np.minimum(value * size, size * size / (size + 0.5)), value * size)
    return cases, size, binomial


def impossible_zeros(cells: Cells, value: Floats, size: Floats) -> Bools:
    """Zeros that stand for missing values: a prevalence of zero, from no sample, among people who
    die of the disease; and an incidence of zero beside it."""
    keys = np.column_stack([cells.node, cells.sex, cells.ages, cells.times])
    stated = (value == 0) & ~(size > 0)
    if not (stated & cells.measure(Integrand.prevalence)).any():
        return np.zeros(len(cells), bool)
    people = np.unique(keys, axis=0, return_inverse=True)[1]
    dying = np.isin(people, people[cells.measure(Integrand.mtspecific) & (value > 0)])
    contradicted = people[stated & dying & cells.measure(Integrand.prevalence)]
    return stated & np.isin(people, contradicted)


def _is_life_course(ages: Floats) -> bool:
    """Whether there are narrow groups over much of life."""
    groups = np.unique(ages[np.ptp(ages, axis=1) <= 10], axis=0)
    return len(groups) >= 6 and np.ptp(groups) >= 40


def sources_of(cells: Cells, study: Ints, named: bool) -> Ints:
    """A register is the only source of a measure in a place, and covers it.

    It is alone if its rows are of one study; or, where no studies are `named`, if every year has
    the same age groups. It covers the place if it has three periods or more. One period will do in
    a sheet that is made of such sources, each over much of life, as a download from the Global
    Burden of Disease study is.
    """
    sources = np.full(len(cells), Source.study, np.int64)
    alone, places = [], 0
    for rows in runs_of(cells.node, cells.integrand):
        ages, studies = cells.ages[rows], np.unique(study[rows])
        if cells.integrand[rows[0]] in LIFE_TABLE:
            sources[rows] = Source.register
            continue
        places += 1
        groups = np.unique(ages[:, 0] + 1j * ages[:, 1], return_inverse=True)[1]
        if len(studies) > 1:
            filled = len(np.unique(study[rows] * (groups.max() + 1) + groups))
            if named or filled < 0.9 * len(studies) * (groups.max() + 1):
                continue
        if len(np.unique(cells.times[rows].sum(axis=1))) >= 3 and groups.max() >= 2:
            sources[rows] = Source.register if len(studies) == 1 else Source.register_year
        if _is_life_course(ages):
            alone.append(rows)
    if len(alone) >= 0.8 * places:
        for rows in alone:
            sources[rows] = np.where(sources[rows] == Source.study, Source.register, sources[rows])
    return sources
