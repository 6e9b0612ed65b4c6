"""`burden`: cases, deaths and years lost, in the layout of the GBD Results Tool.

Every total, rate and change is formed within each draw. `val` is the mean over the draws, so that
parts add up, and `lower` and `upper` are the 2.5 and 97.5 percentiles.
"""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import Fault, InputError, UsageError, some_of
from dismod_py.common.names import Integrand
from dismod_py.common.summaries import spread
from dismod_py.estimates import requests
from dismod_py.estimates.choice import read_estimates
from dismod_py.estimates.interface import Estimates
from dismod_py.estimates.totals import NOBODY, SEX_LABELS, Counts, Totals, counted_sexes
from dismod_py.inputs.population import BOTH, FEMALE, MALE, WIDE_AGES, Population
from dismod_py.report import burden_inputs, table_files
from dismod_py.report.table_files import DrawSink, NamedColumns
from dismod_py.workspace.session import Session

PER = 100_000
_MUCH_EXTRAPOLATED = 0.05
_NO_CASES = NOBODY**0.5
_COUNTED = {
    "Prevalence": (Integrand.prevalence, Integrand.prevalence),
    "Incidence": (Integrand.Tincidence, Integrand.Sincidence),
    "Deaths": (Integrand.mtspecific, Integrand.mtexcess),
}
"""What is counted, and the measure that a model must have for it."""
_USUAL_EDGES = np.arange(0.0, burden_inputs.OPEN_FROM + 1, 5)
_CENTENARIANS = 100.0  # apart, since many populations have none
_EDGES_FOR_YEARS_LOST = np.append(1.0, np.arange(2.5, 100, 5))
_NAME_THE_ONSET = " If the condition starts late in life, give `import --assume onset=AGE`."
_NOT_JOINT = (
    "The draws of a cascade's places are not joint, since each place was fitted apart. They were "
    "paired by the rank of each measure at all ages. The intervals of such totals over places or "
    "sexes err on the wide side, but those of one age group may be too narrow. "
    "`estimate` gives joint draws."
)


@dataclass(frozen=True, kw_only=True)
class BurdenRequest:
    """The flags. Those that name a file may also hold a data frame."""

    years: Sequence[float] | None = None
    ages: Sequence[float] | None = None
    population: Any = None
    standard: Any = "who"
    disability_weight: Any = None
    life_expectancy: Any = None


def _age_label(start: float, end: float) -> str:
    if np.isinf(end):
        return f"{start:g}+"
    if start % 1 or end % 1:
        return f"{start:g} to under {end:g}"
    if end - start > 1:
        return f"{start:g}-{end - 1:g}"
    return f"{start:g}" if start else "<1"


def _youngest(estimates: Estimates, population: Population, sex: float, first_edge: float) -> float:
    """Totals are of all ages, unless the model or the population starts later."""
    try:
        population.people(estimates.places.root, sex, [0.0, 1.0], [0.0])
    except InputError:
        return first_edge
    return 0.0 if estimates.extent.ages[0] <= 0 else first_edge


class BurdenTable:
    """Numbers are found in narrow age cells, of which every group and total is a sum."""

    def __init__(
        self,
        estimates: Estimates,
        population: Population,
        request: BurdenRequest,
        draws: int | None = None,
    ) -> None:
        self._estimates, self._sexes = estimates, list(counted_sexes(estimates, population))
        self.draws = estimates.draws if draws is None else min(draws, estimates.draws)
        self.years = requests.checked_years(estimates, request.years)
        given = _USUAL_EDGES.tolist() if request.ages is None else request.ages
        edges = np.union1d(requests.checked_edges(given, fewest=1), np.inf)
        youngest = _youngest(estimates, population, self._sexes[0], edges[0])
        if request.ages is not None and not requests.covers_old_age(estimates) and len(given) > 1:
            edges = np.array(given)
        requests.check_covers_ages(estimates, youngest, edges[-1])
        self.counted = [k for k, (_, need) in _COUNTED.items() if need in estimates.extent.measures]
        if not self.counted:
            raise InputError(
                "The model has no prevalence or incidence, so it has no cases to count."
            )
        # Groups that start late get one below them, so that parts add up, and a standardised
        # rate of their own.
        firsts = np.unique([youngest, edges[0]]).tolist()
        self._standards = [burden_inputs.read_standard(request.standard, age) for age in firsts]
        edges = np.union1d(edges, youngest)
        cuts = [edges, _USUAL_EDGES, np.array([_CENTENARIANS])]
        cuts += [standard.starts for standard in self._standards]
        self._read_worth(request, youngest)
        if self._disability is not None:
            cuts.append(self._disability.starts)
        if self._expectancy is not None:
            cuts.append(_EDGES_FOR_YEARS_LOST)
        self._cells = np.unique(np.clip(np.concatenate(cuts), youngest, edges[-1]))
        requests.check_cells(len(self._cells) - 1, len(self.years))
        self._set_groups(edges)
        self._set_worth()
        measures = [_COUNTED[name][0] for name in self.counted]
        self.totals = Totals(estimates, population, measures, self._cells, self.years, self.draws)

    def _read_worth(self, request: BurdenRequest, youngest: float) -> None:
        self._disability, self._expectancy = None, None
        if request.disability_weight is not None:
            self._disability = burden_inputs.read_disability_weights(
                request.disability_weight, self._sexes, youngest
            )
        if request.life_expectancy is not None:
            if "Deaths" not in self.counted:
                raise UsageError(
                    "The model has no excess mortality, so no years of life are lost. "
                    "Leave out --life-expectancy."
                )
            self._expectancy = burden_inputs.read_life_expectancy(
                request.life_expectancy, self._sexes, youngest
            )

    def _set_worth(self) -> None:
        """The years that a case or a death in each cell stands for, by (sex, cell, 1, vector)."""
        starts, self._worth = self._cells[:-1], {}
        if self._disability is not None:
            self._worth["YLDs"] = (
                "Prevalence",
                self._disability.drawn(starts, self.draws)[:, :, None],
            )
        if self._expectancy is not None:
            middles = starts + np.minimum(np.diff(self._cells), 5.0) / 2
            left = np.array([np.interp(middles, *table) for table in self._expectancy])
            self._worth["YLLs"] = "Deaths", left[..., None, None]
        self.measures = [*self.counted, *self._worth, *(["DALYs"] if len(self._worth) == 2 else [])]

    def _set_groups(self, edges: Floats) -> None:
        cells, whole = self._cells, (self._cells[0], self._cells[-1])
        groups = [*pairwise(edges.tolist()), whole]
        self._members = np.array([(cells[:-1] >= a) & (cells[1:] <= b) for a, b in groups], float)
        span = "" if whole == (0, np.inf) else f", {_age_label(*whole)}"
        self.total = f"Total{span}" if span else "All ages"
        self.ages = [
            *(_age_label(*group) for group in groups[:-1]),
            self.total,
            f"Age-standardized{span}",
            *(
                f"Age-standardized, {_age_label(s.starts[0], whole[1])}"
                for s in self._standards[1:]
            ),
        ]

    def _standard_weights(self, standard: burden_inputs.Standard, people: Floats) -> Floats:
        """What a case in each (sex, cell, year) adds to the standardised rate."""
        group = np.searchsorted(standard.starts, self._cells[:-1], "right") - 1
        used = np.unique(group[group >= 0])
        members = (group == used[:, None]).astype(float)
        weights = standard.weights[used] / standard.weights[used].sum()
        return members.T @ (weights[:, None] * PER / (members @ people))

    @property
    def sexes(self) -> list[float]:
        return [*self._sexes, BOTH] if self._sexes == [FEMALE, MALE] else self._sexes

    def _with_both(self, by_sex: Floats, axis: int) -> Floats:
        if len(self.sexes) == len(self._sexes):
            return by_sex
        return np.concatenate([by_sex, by_sex.sum(axis, keepdims=True)], axis)

    def of_counts(self, counts: Counts) -> tuple[Floats, Floats, Floats]:
        """Numbers by (measure, sex, group, year, draw); people; and rates by standard.

        Without draws, the fit stands in for them.
        """
        events = dict(zip(self.counted, counts.events, strict=True))
        events |= {name: events[of] * worth for name, (of, worth) in self._worth.items()}
        if "DALYs" in self.measures:
            events["DALYs"] = events["YLDs"] + events["YLLs"]
        cells = np.array([values[..., min(self.draws, 1) :] for values in events.values()])
        cells, people = self._with_both(cells, 1), self._with_both(counts.people, 0)
        flat = cells.reshape(*cells.shape[:3], -1)
        numbers = (self._members @ flat).reshape(*cells.shape[:2], -1, *cells.shape[3:])
        weights = np.array([self._standard_weights(each, people) for each in self._standards])
        standardised = np.einsum("kscy,mscyd->mskyd", weights, cells)
        return numbers, self._members @ people, standardised

    def _spread(self, draws: Floats) -> Floats:
        mean, _, lower, upper = spread(draws)
        return np.array([mean, lower, upper] if self.draws else [mean, *[mean * np.nan] * 2])

    def _metrics(self, counts: Counts, with_draws: bool) -> Iterator[tuple[str, Floats, Floats]]:
        """Each metric's (val and limits, measure, sex, age, year), and its draws if wanted."""
        numbers, people, standardised = self.of_counts(counts)
        with np.errstate(all="ignore"):
            scale, summary = PER / people, self._spread(numbers)
            rate_summary = np.concatenate([summary * scale, self._spread(standardised)], axis=3)
            rates = numbers
            if with_draws or len(self.years) > 1:
                rates = np.concatenate([numbers * scale[..., None], standardised], axis=2)
                numbers = np.where(numbers < _NO_CASES, 0.0, numbers)
            yield "Number", np.where(summary < _NO_CASES, 0.0, summary), numbers
            yield "Rate", rate_summary, rates
            if len(self.years) > 1:
                for metric, draws in (("Number", numbers), ("Rate", rates)):
                    first, later = draws[..., :1, :], draws[..., 1:, :]
                    change = np.where(first > 0, 100 * (later / first - 1), np.nan)
                    name = f"{metric}, percent change since {self.years[0]:g}"
                    yield name, self._spread(change), change

    def rows_of(self, node: int, counts: Counts, sink: DrawSink | None) -> NamedColumns:
        parts = []
        years = self.years if (self.years % 1).any() else self.years.astype(np.int64)
        for metric, summary, draws in self._metrics(counts, sink is not None):
            measure, sex, age, year = (index.ravel() for index in np.indices(summary.shape[1:]))
            names: NamedColumns = {
                "measure": np.array(self.measures, object)[measure],
                "location": np.full(len(sex), self._estimates.places.names[node], object),
                "sex": np.array([SEX_LABELS[value] for value in self.sexes], object)[sex],
                "age": np.array(self.ages, object)[age],
                "metric": np.full(len(sex), metric, object),
                "year": years[-summary.shape[-1] :][year],
            }
            values = summary.reshape(3, -1)
            parts.append(names | dict(zip(("val", "lower", "upper"), values, strict=True)))
            if sink is not None:
                sink(names, draws.reshape(len(sex), -1))
        return table_files.joined(parts)

    def _beyond_the_population(self, population: Population) -> Iterator[str]:
        """Place by place, since the years of one say nothing of another's."""
        if not len(population.years):
            if len(self.years) > 1:
                yield "The population has no years, so changes leave out its growth and ageing."
            return
        spans: dict[tuple[float, float], list[str]] = {}
        for node in self.totals.smallest:
            first, last = np.floor(population.detail(node, self._sexes[0])[1][[0, -1]])
            spans.setdefault((first, last), []).append(repr(self._estimates.places.names[node]))
        for (first, last), names in spans.items():
            # A year's growth matters little to a number, but it is much of a year's change.
            slack = 1 if len(self.years) == 1 else 0
            beyond = self.years[(self.years < first - slack) | (self.years >= last + 1 + slack)]
            if years := [f"{year:g}" for year in beyond]:
                whose = f" of {some_of(names, len(names))}" if len(spans) > 1 else ""
                span = f"{first:g}" if first == last else f"{first:g} to {last:g}"
                yield (
                    f"The population{whose} is of {span}, so the numbers for "
                    f"{some_of(years, len(years))} use that of the nearest year."
                )

    def _within_wide_groups(self, population: Population, shares: Floats) -> Iterator[str]:
        """`shares` are those of the cases in each cell."""
        groups = {
            (start, np.inf if end >= 100 else end)
            for node in self.totals.smallest
            for start, end in pairwise(population.detail(node, self._sexes[0])[0].tolist())
            if min(end, burden_inputs.OPEN_FROM) - start > WIDE_AGES
        }
        starts = self._cells[:-1]
        if labels := [
            _age_label(start, end)
            for start, end in sorted(groups)
            if shares[(starts >= start) & (starts < end)].sum() > _MUCH_EXTRAPOLATED
        ]:
            yield (
                f"The population has no finer ages within {some_of(labels, len(labels))}, where "
                "many of the cases are. Those people are spread as in the WHO's world standard, "
                "which can bias the numbers. Give five-year groups if you can."
            )

    def _beyond_the_data(self, shares: Floats) -> Iterator[str]:
        data, kept = self._estimates.tables["data"], self._estimates.kept
        if not len(kept):
            return
        youngest, oldest = data["age_lower"][kept].min(), data["age_upper"][kept].max()
        unseen = (self._cells[1:] <= youngest) | (self._cells[:-1] > oldest)
        if (share := shares[unseen].sum()) > _MUCH_EXTRAPOLATED:
            yield (
                f"The data cover the ages {youngest:g} to {oldest:g}, and {share:.0%} of the cases "
                "in the totals are at other ages, where the curves are extrapolated."
                + (_NAME_THE_ONSET if youngest > self._cells[0] else "")
            )

    def cautions(self, population: Population, whole: Counts) -> Iterator[str]:
        """What a reader must be told. `whole` are the root's counts."""
        yield from self.totals.notes
        yield from self._estimates.borrowed(self.totals.nodes)
        if not self._estimates.joint and len(self.totals.nodes) * len(self._sexes) > 1:
            yield _NOT_JOINT
        cases = whole.events[0, ..., min(self.draws, 1) :].mean(axis=-1).sum(axis=(0, 2))
        shares = cases / max(cases.sum(), NOBODY)
        yield from self._beyond_the_population(population)
        yield from self._within_wide_groups(population, shares)
        if "Deaths" in self.counted and self._estimates.deaths_are_assumed:
            yield (
                "No data measure deaths from this condition, so Deaths and any YLLs rest on what "
                "was assumed of excess mortality. State what you know with `import --assume`."
            )
        yield from self._beyond_the_data(shares)
        if len(self._sexes) == 1 and self._sexes != [BOTH]:
            yield f"The table is of the sex {SEX_LABELS[self._sexes[0]]} alone."
        elif len(self._sexes) > 1 and not self._estimates.sexes.are_told_apart:
            yield "The model does not tell the sexes apart, so both have the same rates by age."


def _population(estimates: Estimates, given: Any) -> Population:
    if given is not None:
        from dismod_py.importing.population import read_population

        places = estimates.places
        population, notes, others = read_population(given, estimates.tables["node"], places.root)
        if others and len(places.top_down) > 1:
            message = (
                f"The model lacks {some_of(list(map(repr, others)), len(others))} of the "
                f"population, so the total for {places.names[places.root]!r} is of its own places "
                "alone. To estimate the others too, give the population to `import`."
            )
            estimates.session.warn(Fault(message))
        for note in notes:
            estimates.session.reporter.summary(note)
        return population
    if estimates.background.population.is_standard:
        raise UsageError(
            "Numbers of cases need a population, and the database has none. Give people by place, "
            "sex, age group and year with --population FILE."
        )
    return estimates.background.population


def _lopsided(columns: NamedColumns, total: str) -> Iterator[str]:
    """A mean above the 97.5 percentile is the work of a few draws."""
    wild = (columns["val"] > 1.001 * columns["upper"]) & (columns["metric"] == "Number")
    if (wild & (columns["age"] == total)).any() or (columns["val"][wild] >= 1).any():
        measures = " and ".join(dict.fromkeys(columns["measure"][wild]))
        yield (
            f"In {wild.sum():,} numbers of {measures}, val lies above upper, because a few draws "
            "are extreme where the data say little. Do not publish those rows or their totals. "
            "State what you know of the rates with `import --assume`."
        )


def table_of(
    estimates: Estimates, request: BurdenRequest, sink: DrawSink | None = None
) -> NamedColumns:
    population = _population(estimates, request.population)
    table = BurdenTable(estimates, population, request)
    nodes = table.totals.nodes
    if missing := [
        repr(estimates.places.names[n]) for n in nodes if estimates.standing_for(n) == NONE
    ]:
        raise InputError(
            f"There are no estimates for {some_of(missing, len(missing))}, and a total needs every "
            f"place. Run `{estimates.source}` again, for the whole tree."
        )
    if sink is not None:
        cells = len(table.measures) * len(table.sexes) * len(table.ages) * len(table.years)
        table_files.check_size(4 * len(nodes) * cells, table.draws)
    rows = {}
    for node, counts in table.totals.of_places():
        rows[node] = table.rows_of(node, counts, sink)
        if node == estimates.places.root:
            for caution in (*estimates.caveats, *table.cautions(population, counts)):
                estimates.session.warn(Fault(caution))
    columns = table_files.joined([rows[node] for node in nodes])
    for caution in _lopsided(columns, table.total):
        estimates.session.warn(Fault(caution))
    return columns


def _check_spares_inputs(targets: Sequence[str | None], request: dict[str, Any]) -> None:
    written = {Path(target).resolve() for target in targets if target is not None}
    for flag, given in request.items():
        for source in given if isinstance(given, list | tuple) else [given]:
            if isinstance(source, str | os.PathLike) and Path(source).resolve() in written:
                raise UsageError(
                    f"{source} is the file of --{flag.replace('_', '-')}, and would be "
                    "overwritten. Give the results another name."
                )


def run(
    session: Session,
    file: str | None,
    draws: str | None = None,
    source: str | None = None,
    **request: Any,
) -> NamedColumns:
    table_files.check_targets(file, draws)
    _check_spares_inputs((file, draws), request)
    with session.reading():
        estimates = read_estimates(session, source)
    estimates.warn_of_doubts()
    with table_files.writing_draws(draws) as sink:
        columns = table_of(estimates, BurdenRequest(**request), sink)
        if file is not None:
            table_files.write_table(file, "burden", columns)
    session.reporter.summary(f"burden: {len(columns['val']):,} rows {estimates}")
    return columns
