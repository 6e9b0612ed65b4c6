"""Estimates that are vectors of a twenty-table model's variables: a fit's, or a cascade's."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.errors import InputError
from dismod_py.common.names import Density, Integrand, Rate
from dismod_py.engine.model.structure import Measurements, Model, Rows, point_rows
from dismod_py.estimates import group_averages
from dismod_py.estimates.compared import Compared, measured_limits
from dismod_py.estimates.grid import Extent, measures_of, on_grid
from dismod_py.estimates.interface import Covariates, Estimates
from dismod_py.estimates.strata import Sexes, sexes_of
from dismod_py.inputs import unmeasured_rates
from dismod_py.inputs.population import Population
from dismod_py.workspace.workspace import Workspace

_VALUES_PER_BATCH = 5_000_000
_SHOW_EXCESS_DEATHS = (
    Integrand.mtexcess,
    Integrand.mtspecific,
    Integrand.mtwith,
    Integrand.relrisk,
    Integrand.mtstandard,
)


@dataclass(frozen=True)
class Vectors:
    """All that the curves of one place and sex need."""

    values: Floats  # (vector, variable): the fit, and then any draws
    child: int


class Drawn(Estimates):
    measurements: Measurements

    def __init__(self, workspace: Workspace) -> None:
        inputs = self.inputs = workspace.inputs
        self.workspace = workspace
        root = inputs.model.parent_node
        super().__init__(workspace.session, inputs.tables, inputs.background, root, inputs.data.ids)

    @property
    @abstractmethod
    def root_vectors(self) -> Floats:
        """(vector, variable) of the parent node, with its children's effects."""

    @abstractmethod
    def vectors(self, node: int, sex: float) -> Vectors | None: ...

    @property
    def draws(self) -> int:
        return len(self.root_vectors) - 1

    @cached_property
    def sexes(self) -> Sexes:
        return sexes_of(self.tables, {"data": self.kept, "avgint": self.inputs.avgint.ids})

    @cached_property
    def extent(self) -> Extent:
        inputs, model = self.inputs, self.inputs.model
        ages, times = inputs.tables["age"]["age"], inputs.tables["time"]["time"]
        weights = set(inputs.tables["rate_eff_cov"].ids("weight_id"))
        grids = [model.smoothings[k].grid for k in {p.smoothing for p in inputs.variables.pieces}]
        grids += [model.weightings[k].grid for k in weights]
        time_knots = np.concatenate([[], *(grid.times for grid in grids if len(grid.times) > 1)])
        ends = [end for r in (inputs.data, inputs.avgint) for end in (r.time_lower, r.time_upper)]
        used = np.concatenate([time_knots, *ends])
        used = used if len(used) and np.ptp(used) else times
        rates = [rate for rate in Rate if model.rates[rate].parent_smoothing != NONE]
        measured = [model.integrands[k] for k in np.unique(inputs.data.integrand_id)]
        return Extent(
            measures=measures_of(rates, measured),
            ages=(ages.min(), ages.max()),
            times=(max(np.floor(used.min()), times.min()), min(np.ceil(used.max()), times.max())),
            age_knots=np.concatenate([[], *(grid.ages for grid in grids if len(grid.ages) > 1)]),
            time_knots=time_knots,
            timeless=not len(time_knots) and not self.background.place_covariates.covariates,
            age_steps=len(model.age_grid),
        )

    @property
    def caveats(self) -> list[str]:
        return list(unmeasured_rates.caveats(self.inputs))

    @property
    def deaths_are_assumed(self) -> bool:
        measured = {
            self.inputs.model.integrands[k] for k in np.unique(self.inputs.data.integrand_id)
        }
        defaulted = self.tables.nine is not None and "chi" not in self.background.assumed_rates
        return defaulted and measured.isdisjoint(_SHOW_EXCESS_DEATHS)

    def averages(self, model: Model, rows: Rows, vectors: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Some of the rows at a time, by (row, vector). One that fails raises an InputError."""
        from dismod_py.engine.objective.averages import average_integrands

        size = max(_VALUES_PER_BATCH // len(vectors), 1)
        for start in range(0, len(rows), size):
            batch = np.arange(start, min(start + size, len(rows)))
            [averages] = average_integrands(
                model, self.inputs.variables, rows.take(batch), [vectors], self.workers
            )
            yield batch, averages.T

    def summarised(self, rows: Rows) -> Floats:
        """(statistic, row) of the root's vectors. A row that fails raises an InputError."""
        from dismod_py.engine.objective.averages import summarise_rows

        model, variables, vectors = self.inputs.model, self.inputs.variables, self.root_vectors
        with self.session.reporter.progress("estimates", len(rows)) as advance:
            return summarise_rows(model, variables, rows, vectors, self.workers, advance)

    def _all_averages(self, model: Model, rows: Rows, vectors: Floats) -> Floats:
        batches = [values for _, values in self.averages(model, rows, vectors)]
        return np.concatenate([np.zeros((0, len(vectors))), *batches])

    def _functions(self, node: int, sex: float, given: Covariates) -> dict[int, int] | None:
        """rate_eff_cov's weighting of each covariate that has one. None if it lacks this sex."""
        table, names = self.tables["rate_eff_cov"], self.tables["covariate"].names
        applies = table.ids("node_id") == node
        if (splitting := self.inputs.options.splitting_covariate) is not None:
            j = names.index(splitting)
            usual = sex if j == self.sexes.covariate else self.inputs.model.references[j]
            applies &= table["split_value"] == given.get(j, usual)
            if not applies.any():
                return None
        pairs = zip(
            table.ids("covariate_id")[applies], table.ids("weight_id")[applies], strict=True
        )
        return {j: weight for j, weight in pairs if j != self.sexes.covariate and j not in given}

    def covariates_at(self, node: int, sex: float, ages: Floats, times: Floats) -> Floats:
        values = super().covariates_at(node, sex, ages, times)
        for j, weight in (self._functions(node, sex, {}) or {}).items():
            values[j] = on_grid(self.inputs.model.weightings[weight], ages, times)
        return values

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
        given, model = covariates or {}, self.inputs.model
        sex = given.get(self.sexes.covariate, sex)
        functions, vectors = self._functions(node, sex, given), self.vectors(node, sex)
        if functions is None or vectors is None:
            return None
        ages = np.clip(ages, *self.extent.ages)
        settings = super().covariates_at(node, sex, ages, times)
        weights = np.full(len(settings), NONE)
        for j, weight in functions.items():
            settings[j], weights[j] = on_grid(model.weightings[weight], ages, times), weight
        for j, value in given.items():
            settings[j] = value
        age, time = (axis.ravel() for axis in np.meshgrid(ages, times, indexing="ij"))
        differences = settings.reshape(len(settings), len(age)).T - model.references
        chosen = vectors.values[: None if draws is None else 1 + draws]

        def attempt(wanted: Sequence[Integrand], count: int) -> Floats:
            rows = point_rows(model, wanted, age, time, node, vectors.child, differences, weights)
            values = self._all_averages(*rows, chosen[:count])
            return values.reshape(len(wanted), len(ages), len(times), count)

        with suppress(InputError):
            return list(attempt(measures, len(chosen)))
        partial = np.full((len(measures), len(ages), len(times), len(chosen)), np.nan)
        for k, measure in enumerate(measures):
            with suppress(InputError):
                partial[k, ..., :1] = attempt([measure], 1)[0]
                partial[k] = attempt([measure], len(chosen))[0]
        return list(partial)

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
        needed, coding = group_averages.ingredients(measures), self.sexes
        density = (population or self.background.population).density
        by_age = group_averages.age_rule(ages, self.extent.age_knots)
        by_time = group_averages.time_rule(times)
        sums = {}
        for part in {part for sex in sexes for part in coding.parts_of(sex)}:
            if at := self.values(node, part, needed, by_age.points, by_time.points, draws):
                people = density(node, coding.usual(part), by_age.points, by_time.points)
                values = dict(zip(needed, at, strict=True))
                sums[part] = group_averages.sums(measures, values, people, by_age, by_time)
        averages = {}
        for sex in sexes:
            if all(part in sums for part in coding.parts_of(sex)):
                events, at_risk = reduce(np.add, (sums[part] for part in coding.parts_of(sex)))
                with np.errstate(all="ignore"):
                    averages[sex] = np.where(at_risk != 0, events / at_risk, np.nan)
        return averages

    def adjustments(self, rows: Rows, fit: Floats) -> Floats:
        """The model's value for a row at the curves' covariates, over that at its own."""
        model = self.inputs.model
        if all(multiplier.kind == "meas_noise" for multiplier in model.multipliers):
            return np.ones(len(rows))
        of_place = [self.sexes.covariate, *self.background.place_covariates.covariates]
        kept = (rows.covariate_weights != NONE) | np.isin(range(len(model.references)), of_place)
        plain = replace(
            rows,
            integrand_id=rows.integrand_id + len(model.integrands),  # which no multiplier names
            subgroup=np.zeros(len(rows), np.int64),
            differences=rows.differences * kept,
        )
        model = replace(
            model,
            integrands=model.integrands * 2,
            integrand_multipliers=model.integrand_multipliers * 2,
        )
        with suppress(InputError):
            actual, wanted = (self._all_averages(model, r, fit[None])[:, 0] for r in (rows, plain))
            return np.divide(wanted, actual, out=np.ones(len(rows)), where=actual != 0)
        return np.ones(len(rows))

    def beside(
        self, data: Measurements, averages: Floats, residuals: Floats, adjustments: Floats
    ) -> Compared:
        reported = self.tables["data"]["meas_std"][data.rows.ids]
        std, counted = np.where(reported > 0, reported, data.std), data.density == Density.binomial
        return Compared(
            rows=data.rows.ids,
            measures=np.array(self.inputs.model.integrands, np.int64)[data.rows.integrand_id],
            held_out=data.held_out,
            observed=data.observed,
            limits=measured_limits(data.observed, std, data.sample_size, counted),
            averages=averages,
            residuals=residuals,
            adjustments=adjustments,
        )
