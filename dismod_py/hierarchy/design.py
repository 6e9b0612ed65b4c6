"""The terms of each log rate, and the priors of their spreads.

Every coefficient has a normal prior around zero, independent of the others given its spread. A
curve's coefficients are its level, its slope, and the changes of its slope from knot to knot, so
that the curve is a second-order random walk with a normalised density.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.common.names import Integrand, Rate
from dismod_py.hierarchy.averages import Basis
from dismod_py.hierarchy.curves import (
    SLOPE_FADES,
    ageing,
    grid_of,
    onset,
    stretched_ages,
    walk,
    waves,
    years_of,
)
from dismod_py.hierarchy.problem import (
    LIFE_TABLE,
    MEASURED_BY,
    STOCKS,
    Measurements,
    Problem,
    Source,
    Support,
    depths_of,
)
from dismod_py.hierarchy.spreads import Spread
from dismod_py.inputs.assumed_rates import AssumedRate
from dismod_py.inputs.nine_tables.defaults.rates import standard_mortality
from dismod_py.inputs.population import interpolated

_MANY_ROWS = 100
_USUAL = {Rate.pini: 1e-4, Rate.iota: 1e-3, Rate.rho: 0.02, Rate.chi: 0.02}
_UNLIMITED = 30.0  # the factor on a spread whose smoothness is 0


@dataclass(frozen=True)
class Design:
    basis: Basis
    spreads: tuple[Spread, ...]
    shared_spread: Ints
    node_spread: Ints  # (node, local coefficient); NONE: no effect in the fit
    held_spread: Ints  # likewise, of the effects that are zero in the fit, and vary in draws
    series_spread: Ints
    row_spread: Ints
    multipliers: Ints  # the shared coefficient of each of the problem's
    measurement_terms: Floats  # (row, k): the last k shared coefficients multiply these
    misfit_terms: int  # how many of those, the first, are not covariates
    constraints: Floats  # (k, shared coefficient): its product with them is at least `least`
    least: Floats


def log_assumed(assumption: AssumedRate, z: float) -> float:
    """The log of the value at a standard normal deviate, which is kept a little above zero."""
    least = (assumption.value or assumption.upper) / 100
    return float(np.log(max(float(assumption.at(z)), least)))


def _typical(rows: Measurements, *integrands: Integrand) -> float | None:
    chosen = rows.measure(*integrands) & (rows.cases > 0)
    return float(np.median((rows.cases / rows.size)[chosen])) if chosen.any() else None


def _rough_level(problem: Problem, rate: Rate) -> float:
    """Where a rate starts, and the centre of the wide prior of its level."""
    if (plan := problem.rates.get(rate)) is None:
        return 0.0
    if plan.assumption is not None:
        return plan.assumption.value
    rows = problem.rows.take(~problem.held_out)
    stock, deaths = _typical(rows, *STOCKS[:2]), _typical(rows, Integrand.mtspecific)
    level = _typical(rows, *MEASURED_BY[rate][: 1 if rate == Rate.chi else 2])
    if level is None and rate == Rate.chi and deaths:
        onset = _typical(rows, *MEASURED_BY[Rate.iota])
        stock = stock or (onset and onset / (_rough_level(problem, Rate.rho) + 0.05))
        level = deaths / stock if stock else None
    if level is None and rate == Rate.iota and (stock or deaths):
        chi, rho = (_rough_level(problem, way_out) for way_out in (Rate.chi, Rate.rho))
        level = (stock or min((deaths or 0.0) / (chi or 1.0), 0.5)) * (chi + rho + 0.03)
    if rate == Rate.pini:
        young = rows.take(
            rows.ages[:, 0] <= rows.ages[rows.measure(*STOCKS), 0].min(initial=100) + 1
        )
        level = (_typical(young, *STOCKS[:2]) or stock or _USUAL[rate]) / 2
    level = level or _USUAL[rate]
    return float(np.clip(level, plan.settings.lower or 0.0, plan.settings.upper or np.inf))


class _Builder:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.covariates = problem.rate_covariates
        self.grid = grid_of(problem, self.covariates)
        ages, times = len(self.grid.ages), len(self.grid.times)
        edges = np.cumsum([0, ages, ages, ages, times, 1, len(self.covariates)]).tolist()
        names = "age", "sex", "trend", "time", "sex trend", "covariates"
        self.parts = dict(
            zip(names, itertools.starmap(slice, itertools.pairwise(edges)), strict=True)
        )
        self.base = np.zeros((len(Rate), edges[-1]))
        self.depths = depths_of(problem.parents, problem.root)
        self.spreads: dict[Spread, int] = {}
        self.shared: list[tuple[Floats, int, int]] = []  # features, rate, spread
        self.local: list[tuple[Floats, int, Ints]] = []  # features, rate, spread by node
        self.multipliers = np.full(len(problem.multipliers), NONE)

    def number(self, spread: Spread) -> int:
        return self.spreads.setdefault(spread, len(self.spreads))

    def _columns(self, part: str, curves: Floats) -> Floats:
        columns = np.zeros((curves.shape[1], self.base.shape[1]))
        columns[:, self.parts[part]] = curves.T
        return columns

    def share(self, rate: int, part: str, curves: Floats, spread: Spread) -> None:
        self.shared += [
            (column, rate, self.number(spread)) for column in self._columns(part, curves)
        ]

    def vary(self, rate: Rate, part: str, curves: Floats, *by_depth: Spread) -> None:
        """The last spread serves all further depths."""
        if curves.shape[1]:
            numbers = np.array([NONE, *map(self.number, by_depth)])
            by_node = numbers[np.clip(self.depths, 0, len(by_depth))]
            self.local += [(column, rate, by_node) for column in self._columns(part, curves)]

    def add_multipliers(self, rate: Rate | None) -> list[Floats]:
        """Those on a rate, or on measurements. Returns what the latter multiply."""
        rows, terms = self.problem.rows, []
        for k, multiplier in enumerate(self.problem.multipliers):
            target, values = multiplier.target, rows.covariates[:, multiplier.covariate]
            if (target if isinstance(target, Rate) else None) is not rate:
                continue
            self.multipliers[k] = len(self.shared)
            unit = np.zeros((len(self.covariates), 1))
            if rate is None:
                terms.append(values := values * (rows.integrand == target))
            else:
                unit[self.covariates.index(multiplier.covariate)] = 1.0
                places = self.problem.place_covariates[:, :, multiplier.covariate]
                values = np.append(values, places)
            span = float(np.ptp(values)) or float(np.abs(values).max()) or 1.0
            spread = Spread("multiplier", f"{k}", (1.0 if rate is None else 1.5) / span, 0.0)
            self.share(NONE if rate is None else rate, "covariates", unit, spread)
        return terms

    def add_misfit(self) -> list[Floats]:
        """An error for each age, that all registers' prevalences share. Returns its rows.

        Where incidence and excess mortality are measured as well, nothing is left free to reconcile
        the three. Thousands of rows with one small misfit would then overrule a few on mortality.
        """
        problem, rows = self.problem, self.problem.rows
        plans = [problem.rates.get(rate) for rate in (Rate.iota, Rate.chi, Rate.rho)]
        supports = [plan and plan.support for plan in plans]
        if supports[:2] != [Support.measured] * 2 or supports[2] == Support.inferred:
            return []
        chosen = rows.measure(*STOCKS) & (rows.source != Source.study)
        groups = np.searchsorted(self.grid.ages, rows.ages.mean(axis=1))
        terms = [1.0 * (chosen & (groups == group)) for group in np.unique(groups[chosen])]
        if terms:
            nothing = np.zeros((len(self.covariates), len(terms)))
            self.share(NONE, "covariates", nothing, Spread("misfit", "prevalence", 0.02, 1.0))
        return terms


class _RateTerms:
    """Adds the terms of one fitted rate."""

    def __init__(self, builder: _Builder, rate: Rate) -> None:
        self.builder, self.rate, problem = builder, rate, builder.problem
        self.plan, self.grid = problem.rates[rate], builder.grid
        self.settings = settings = self.plan.settings
        informing = problem.informing(rate)  # none do, if a fold of `validate` holds them all
        self.rows = rows = problem.rows.take(informing if informing.any() else slice(None))
        self.by_sex = len(problem.weights.sexes) > 1
        self.knots = np.array(settings.age_knots or self.grid.ages)
        self.knots = self.knots[:1] if rate == Rate.pini else self.knots
        self.youngest = max(float(rows.ages.min()), settings.zero_before)
        self.oldest = max(min(float(rows.ages.max()), 100.0), self.youngest + 10)
        self.first, self.last = years_of(rows)
        self.constant_in_time = len(settings.time_knots or ()) == 1
        if len(settings.time_knots or ()) > 1:
            self.first, self.last = (settings.time_knots or ())[0], (settings.time_knots or ())[-1]
        self.has_trend = self.last > self.first and not self.constant_in_time
        covered = (rows.source != Source.study).mean() > 0.5
        self.is_detailed = rate == Rate.iota or len(rows) >= _MANY_ROWS or covered
        if self.plan.support == Support.inferred and rate != Rate.iota:
            self.is_detailed &= covered or rows.measure(Integrand.mtspecific).any()
        self.finest = 14 if covered else 7
        self.takes_up_misfit = rate == Rate.rho and self.plan.support == Support.inferred

    def spread(self, kind: str, usual: float, doubt: float = 1.0, along: str = "") -> Spread:
        """A smoothness that the user gives is not learned."""
        smoothness = getattr(self.settings, f"{along}_smoothness", 1.0)
        if smoothness != 1.0:
            usual, doubt = usual / max(smoothness, 1 / _UNLIMITED), 0.0
        # Other-cause mortality starts from a life table, which has the sharp bends already.
        is_tame = self.takes_up_misfit or (self.rate == Rate.omega and kind == "age")
        most = 2 * usual if is_tame else 1.0
        heavy_tails = kind == "age" and doubt > 0 and not is_tame
        return Spread(kind, self.rate.name, usual, doubt, heavy_tails=heavy_tails, most=most)

    def _on_grid(self, curves: Floats) -> Floats:
        return interpolated(self.grid.ages, self.knots, curves)

    def age_waves(self, first: int, last: int) -> Floats:
        low, high = stretched_ages(np.array([self.youngest, self.oldest]))
        last = min(last, len(self.knots) - 1, max(int((high - low) / 6), 2))
        return self._on_grid(waves(stretched_ages(self.knots), low, high, first, last))

    def _in_time(self, curves: Floats) -> Floats:
        """Curves on the grid's times, made linear between the user's knots and level beyond."""
        if self.settings.time_knots is None:
            return curves
        knots, times = np.array(self.settings.time_knots), self.grid.times
        return interpolated(times, knots, interpolated(knots, times, curves))

    def time_waves(self, last: int) -> Floats:
        inside = (self.grid.times >= self.first) & (self.grid.times <= self.last)
        last = min(last, int(inside.sum()) - 1, len(np.unique(self.rows.times.sum(axis=1))) - 1)
        return self._in_time(waves(self.grid.times, self.first, self.last, 2, last))

    @property
    def line(self) -> Floats:
        return self._in_time(self.grid.trend[:, None])

    @property
    def may_twist(self) -> bool:
        """Whether the trend may differ by age and sex."""
        free = self.settings.time_knots is None and not self.settings.age_trend
        return self.has_trend and free and self.is_detailed

    def _add_age_curve(self) -> None:
        rate, builder = self.rate, self.builder
        centre = float(np.median(np.minimum(self.rows.ages, 100).mean(axis=1)))
        base = builder.base[rate, builder.parts["age"]]
        if rate == Rate.chi and self.plan.has_usual_curve:
            base += ageing(self.knots) - ageing(np.array([centre]))
        if rate == Rate.iota and (youngest := builder.problem.first_adult_age) is not None:
            base += onset(self.knots, youngest)
        fades = SLOPE_FADES * (3 if rate == Rate.iota else 1), SLOPE_FADES
        slope, bends = walk(self.knots, centre, (self.youngest, self.oldest), fades)
        steepness = {Rate.iota: 0.7, Rate.chi: 0.5}.get(rate, 0.3)
        builder.share(
            rate, "age", self._on_grid(slope), self.spread("slope", steepness, 0.0, "age")
        )
        usual = 0.2 if rate == Rate.iota else 0.08
        builder.share(rate, "age", self._on_grid(bends), self.spread("age", usual, 0.7, "age"))

    def add_shared(self) -> None:
        rate, level = self.rate, np.ones((len(self.grid.ages), 1))

        def share(part: str, curves: Floats, spread: Spread) -> None:
            self.builder.share(rate, part, curves, spread)

        guessed = rate in (Rate.rho, Rate.chi) and not self.is_detailed
        guessed &= self.plan.support == Support.inferred
        share("age", level, self.spread("level", 1.5 if guessed else 3.0, 0.0))
        if self.takes_up_misfit:
            # At many ages the data only cap it, and there a walk would stray without limit.
            share(
                "age", self.age_waves(1, self.finest), self.spread("age pattern", 0.5, 0.5, "age")
            )
        elif len(self.knots) > 1:
            self._add_age_curve()
        if self.by_sex:
            share("sex", level, self.spread("sex", 0.5 if rate <= Rate.iota else 0.25, 0.0))
            share("sex", self.age_waves(1, 2), self.spread("sex by age", 0.1))
            share("sex", self.age_waves(3, 2 * self.finest), self.spread("sex by age, fine", 0.03))
        if self.has_trend:
            usual = 0.1 if rate == Rate.rho else 0.2
            share("time", self.line, self.spread("trend", usual, 0.0, "time"))
            if self.is_detailed or self.settings.time_knots:
                share("time", self.time_waves(12), self.spread("time", 0.03, 1.0, "time"))
        if self.may_twist:
            share("trend", self.age_waves(1, 6), self.spread("age by time", 0.03, 1.0, "time"))
            if self.by_sex:
                share("sex trend", np.ones((1, 1)), self.spread("sex by time", 0.03, 1.0, "time"))
        if self.settings.time_knots is None:
            times = self.grid.times
            later = np.flatnonzero(times > years_of(self.builder.problem.rows)[1] + 1e-9)[-3:]
            gaps = np.diff(times, prepend=times[0])[later] / 10
            steps = (np.arange(len(times))[:, None] >= later) * gaps
            share("time", steps, self.spread("future", 0.1, 0.0, "time"))

    def add_local(self) -> None:
        rate, level, given = self.rate, np.ones((len(self.grid.ages), 1)), self.settings.child_std
        deepest = int(self.builder.depths.max())
        if not deepest or given == 0:
            return

        def vary(part: str, curves: Floats, kind: str, usual: float, along: str = "") -> None:
            self.builder.vary(rate, part, curves, self.spread(f"places' {kind}", usual, 1.0, along))

        usual = given or (0.3 if rate <= Rate.iota else 0.15)
        doubt, family = (0.0, "") if given else (0.5, f"places {rate.name}")
        depths = range(1, min(deepest, 6) + 1)
        by_depth = [Spread("places", rate.name, usual, doubt, k, family, most=3.0) for k in depths]
        self.builder.vary(rate, "age", level, *by_depth)
        if not self.is_detailed:
            return
        if not self.settings.age_trend:
            vary("age", self.age_waves(1, 1), "age slope", 0.1, "age")
            vary("age", self.age_waves(2, self.finest), "age pattern", 0.04, "age")
        if self.by_sex:
            vary("sex", level, "sex ratio", 0.05)
            if not self.settings.age_trend:
                vary("sex", self.age_waves(1, self.finest // 2), "sex by age", 0.03)
        if self.has_trend:
            vary("time", self.line, "trend", 0.03, "time")
            vary("time", self.time_waves(self.finest // 2), "time pattern", 0.015, "time")
        if self.may_twist:
            vary("trend", self.age_waves(1, self.finest // 4), "age by time", 0.015, "time")


def _constraints(builder: _Builder, shared: Floats, rates: Ints) -> tuple[Floats, Floats]:
    """The bounds and age trends of the rate table, on the root's log rates at the knots."""
    grid, parts, problem = builder.grid, builder.parts, builder.problem
    matrices, limits = [np.zeros((0, len(rates)))], [np.zeros(0)]
    first, last = years_of(problem.rows)
    periods = np.flatnonzero((grid.times >= first - 3) & (grid.times <= last + 3))
    for rate, plan in problem.rates.items():
        given = plan.settings
        if plan.support == Support.assumed or not (given.lower or given.upper or given.age_trend):
            continue
        ages = np.eye(len(grid.ages))[grid.ages >= given.zero_before]
        for sex, period in itertools.product(problem.weights.sexes, periods):
            at = np.zeros((len(ages), builder.base.shape[1]))
            at[:, parts["age"]], at[:, parts["sex"]] = ages, sex * ages
            at[:, parts["trend"]] = ages * grid.trend[period]
            at[:, parts["sex trend"]] = sex * grid.trend[period]
            at[:, parts["time"].start + period] = 1.0
            rules = [(at, np.log(given.lower))] if given.lower else []
            rules += [(-at, -np.log(given.upper))] if given.upper else []
            if given.age_trend and period == periods[0]:
                rules.append((given.age_trend * np.diff(at, axis=0), 0.0))
            for rule, least in rules:
                matrices.append(rule @ shared * (rates == rate))
                limits.append(least - rule @ builder.base[rate])
    matrix, least = np.vstack(matrices), np.concatenate(limits)
    acting = np.abs(matrix).max(axis=1, initial=0.0) > 1e-12
    return matrix[acting], least[acting]


def _source_spreads(builder: _Builder) -> tuple[Ints, Ints]:
    """The spread of each series' effect, and that of each row's scatter."""
    rows = builder.problem.rows
    of_series, of_rows = np.full(rows.series[-1] + 1, NONE), np.full(len(rows), NONE)
    # Beside studies, a register's own error can matter. Alone, it could not be told from a place's.
    has_studies = (rows.source[~builder.problem.held_out] == Source.study).mean() > 0.05
    for kind, source in np.unique([rows.integrand, rows.source], axis=1).T.tolist():
        chosen, name = (rows.integrand == kind) & (rows.source == source), Integrand(kind).name
        among_studies = (0.06, 0.5) if has_studies and kind not in LIFE_TABLE else (0.003, 0.0)
        between = {
            Source.study: Spread(
                "studies", name, 0.2, 0.4, family="studies", heavy_tails=True, most=2
            ),
            Source.register_year: Spread("years", name, 0.03, 1.2, heavy_tails=True, most=0.1),
            Source.register: Spread("registers", name, *among_studies),
        }[source]
        within = Spread("rows", name, 0.07, 0.6, family="rows", most=2.0)
        if source != Source.study:
            within = Spread("register rows", name, 0.03, 1.0)
        of_series[rows.series[chosen]] = builder.number(between)
        of_rows[chosen] = builder.number(within)
    return of_series, of_rows


def _held(problem: Problem, local_rate: Ints) -> Bools:
    """(node, local coefficient): the effects on a rate of places with data, but none on it.

    They are treated as an assumed rate is. Left free, they would absorb the misfit of other rows.
    """
    held = np.zeros((len(problem.parents), len(local_rate)), bool)
    for rate in np.unique(local_rate).tolist():
        informed = problem.places_with(problem.informing(Rate(rate)))
        held[:, local_rate == rate] = (problem.places_with(~problem.held_out) & ~informed)[:, None]
    return held


def design_of(problem: Problem) -> Design:
    builder = _Builder(problem)
    ages, parts = builder.grid.ages, builder.parts
    for rate, plan in problem.rates.items():
        if plan.assumption is not None:
            builder.base[rate, parts["age"]] = log_assumed(plan.assumption, 0.0)
            if plan.rises_with_age:
                builder.base[rate, parts["age"]] += ageing(ages, bend=1.0)
        elif rate == Rate.omega:
            knots = np.array(plan.settings.age_knots or ages)
            standard = np.log(standard_mortality(knots, np.zeros(1)))
            builder.base[rate, parts["age"]] = interpolated(ages, knots, standard)[:, 0]
        else:
            builder.base[rate, parts["age"]] = np.log(_rough_level(problem, rate))
        if plan.support != Support.assumed:
            terms = _RateTerms(builder, rate)
            terms.add_shared()
            terms.add_local()
            builder.add_multipliers(rate)
    misfit = builder.add_misfit()
    on_rows = np.array([*misfit, *builder.add_multipliers(None)]).reshape(-1, len(problem.rows)).T
    series_spread, row_spread = _source_spreads(builder)

    def stacked(columns: list[Floats]) -> Floats:
        return np.array(columns).reshape(-1, builder.base.shape[1]).T.copy()

    basis = Basis(
        builder.grid,
        builder.base,
        stacked([column for column, _, _ in builder.shared]),
        np.array([rate for _, rate, _ in builder.shared], np.int64),
        stacked([column for column, _, _ in builder.local]),
        np.array([rate for _, rate, _ in builder.local], np.int64),
    )
    by_node = np.array([numbers for _, _, numbers in builder.local], np.int64)
    by_node, held = by_node.reshape(-1, len(problem.parents)).T, _held(problem, basis.local_rate)
    return Design(
        basis,
        tuple(builder.spreads),
        np.array([number for _, _, number in builder.shared]),
        np.where(held, NONE, by_node),
        np.where(held, by_node, NONE),
        series_spread,
        row_spread,
        builder.multipliers,
        on_rows,
        len(misfit),
        *_constraints(builder, basis.shared, basis.shared_rate),
    )
