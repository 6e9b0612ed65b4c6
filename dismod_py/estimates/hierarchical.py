"""The results of `estimate`."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.names import Integrand, Rate
from dismod_py.estimates.compared import Compared, measured_limits
from dismod_py.estimates.grid import Extent, measures_of
from dismod_py.estimates.interface import Covariates, Estimates, Result
from dismod_py.estimates.strata import Sexes
from dismod_py.hierarchy.results import HierarchyResults
from dismod_py.inputs.population import BOTH, Population
from dismod_py.storage.tables import Table
from dismod_py.workspace.session import Session

_AGES = (0.0, 100.0)
_AGE_STEPS = 25
_CELLS_PER_CALL = 1000


class Hierarchical(Estimates):
    source = "estimate"

    def __init__(self, session: Session, results: HierarchyResults) -> None:
        user, self.results = results.user, results
        super().__init__(session, user.tables, user.background, user.parent, results.rows.position)
        self._estimated = frozenset(results.nodes.tolist())

    @cached_property
    def sexes(self) -> Sexes:
        j, values = self.background.sex_covariate, self.results.sexes
        if j == NONE:
            return Sexes(NONE, "", np.zeros(1), BOTH)
        shown = [*values, BOTH] if len(values) > 1 else values
        return Sexes(j, self.tables["covariate"].names[j], np.unique(shown), BOTH)

    def measures_in(self, table: Table) -> Ints:
        """Each row's `Integrand`."""
        names = self.tables["integrand"].names
        kinds = [Integrand.__members__.get(name, Integrand.mulcov) for name in names]
        return np.array(kinds, np.int64)[table.ids("integrand_id")]

    @cached_property
    def extent(self) -> Extent:
        measured = np.unique(self.measures_in(self.tables["data"])[self.kept])
        rates, (first, last) = [Rate[name] for name in self.results.rates], self.results.times
        if (
            self.results.support.get("omega") == "assumed"
            and "omega" not in self.background.assumed_rates
        ):
            rates.remove(Rate.omega)  # a standard life table is no estimate
        return Extent(
            measures=measures_of(rates, [Integrand(kind) for kind in measured]),
            ages=_AGES,
            times=(np.floor(first), np.ceil(last)),
            age_knots=np.zeros(0),
            time_knots=np.zeros(0),
            timeless=np.ceil(last) - np.floor(first) <= 1,
            age_steps=_AGE_STEPS,
        )

    @property
    def data_ids(self) -> Ints:
        return self.results.user.data_ids

    @property
    def avgint_ids(self) -> Ints:
        return np.array(self.results.user.source.written["avgint"].ids, np.int64)

    @property
    def draws(self) -> int:
        return self.results.draws

    @property
    def draws_from(self) -> str:
        return "stored by estimate" + (" --mcmc" if self.results.method == "mcmc" else "")

    @property
    def doubts(self) -> list[str]:
        return [] if self.results.converged else [self.results.message]

    @property
    def caveats(self) -> list[str]:
        return list(self.results.caveats)

    @property
    def deaths_are_assumed(self) -> bool:
        unstated = "chi" not in self.background.assumed_rates
        return unstated and self.results.support.get("chi") == "assumed"

    @property
    def learned(self) -> list[str]:
        return list(self.results.learned)

    def standing_for(self, node: int) -> int:
        return node if node in self._estimated else NONE

    def of_cells(
        self,
        node: int,
        sex: float,
        measures: Ints,
        ages: Floats,
        times: Floats,
        draws: int | None = None,
        covariates: Covariates | None = None,
    ) -> Floats:
        """(cell, vector), for cells that each have a measure and two limits on both axes."""
        sex = self.sexes.values[0] if len(self.sexes.values) == 1 else sex
        parts = (slice(k, k + _CELLS_PER_CALL) for k in range(0, len(measures), _CELLS_PER_CALL))
        averages = self.results.averages
        return np.concatenate(
            [
                averages(node, sex, measures[k], ages[k], times[k], draws, covariates).T
                for k in parts
            ]
        )

    def _on_grid(
        self,
        node: int,
        sex: float,
        measures: Sequence[Integrand],
        ages: Floats,
        times: Floats,
        draws: int | None,
        covariates: Covariates | None = None,
    ) -> Floats:
        shape = len(measures), len(ages), len(times)
        measure, age, time = (index.ravel() for index in np.indices(shape))
        cells = np.array(measures, np.int64)[measure], ages[age], times[time]
        return self.of_cells(node, sex, *cells, draws, covariates).reshape(*shape, -1)

    def _has(self, node: int, sex: float) -> bool:
        return node in self._estimated and (not self.sexes.is_modelled or sex in self.sexes.values)

    def values(
        self,
        node: int,
        sex: float,
        measures: Sequence[Integrand],
        ages: Floats,
        times: Floats,
        draws: int | None = None,
        covariates: Covariates | None = None,
    ) -> Sequence[Floats] | None:
        given = dict(covariates or {})
        sex = given.pop(self.sexes.covariate, sex)
        if not self._has(node, sex):
            return None
        acting = {e.covariate for e in self.results.ratios() if isinstance(e.target, Rate)}
        on_rates = {j: value for j, value in given.items() if j in acting}
        ages, times = (np.column_stack([points, points]) for points in (ages, times))
        return list(self._on_grid(node, sex, measures, ages, times, draws, on_rates))

    def averaged(
        self,
        node: int,
        sexes: Sequence[float],
        measures: Sequence[Integrand],
        ages: Floats,
        times: Floats,
        draws: int | None = None,
        population: Population | None = None,
    ) -> dict[float, Floats]:
        """Within each group the weights stay those of the fit, whatever `population` is."""
        known = [sex for sex in sexes if self._has(node, sex)]
        return {sex: self._on_grid(node, sex, measures, ages, times, draws) for sex in known}

    def weighting(self, population: Population) -> Population:
        return self.background.population

    def over_places(
        self, function: Callable[[int], Result], nodes: Sequence[int], what: str
    ) -> Iterator[Result]:
        # The first runs in this thread, where Ctrl-C can stop a compilation.
        def results() -> Iterator[Result]:
            workers = self.workers
            yield from map(function, nodes[:1])
            yield from workers.map(function, nodes[1:])

        return self.session.reporter.counting(results(), len(nodes), what)

    def compared(self) -> Compared:
        rows, table = self.results.rows, self.tables["data"]
        value, std, size = (
            table[x][rows.position] for x in ("meas_value", "meas_std", "sample_size")
        )
        return Compared(
            rows=rows.position,
            measures=self.measures_in(table)[rows.position],
            held_out=~rows.used,
            observed=value,
            limits=measured_limits(value, std, size, ~(std > 0)),
            averages=rows.value,
            residuals=rows.total_residual,
            adjustments=rows.adjustment,
        )
