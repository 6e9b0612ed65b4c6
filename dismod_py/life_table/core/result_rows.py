"""A whole run: all draws, reduced to the rows of the result tables."""

import math
import threading
from collections.abc import Callable, Iterable, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.limits import Limit
from dismod_py.common.summaries import SPREAD, spread
from dismod_py.engine.threads import Workers
from dismod_py.life_table.core.arms import Batch, Simulation
from dismod_py.life_table.core.checked_inputs import Categorical, LifeTableInputs
from dismod_py.life_table.core.cohorts import Measures, lifetime_columns
from dismod_py.life_table.core.scenario import Scenario
from dismod_py.life_table.core.totals import Group, Series, Totals
from dismod_py.life_table.core.uncertainty import Buffers, Draws, batches
from dismod_py.life_table.mslt_schema import MSLT_RESULTS

Tables = dict[str, list[tuple[Any, ...]]]
"""The rows, without ids, by table."""

DRAWN_RESULTS = Limit("max_drawn_results", 1_000_000_000)
_CELLS_FOR_SMALL_BATCHES = 8_000  # a batch's arrays should stay in the processor's cache
_STEPS_OF_THRESHOLD, _THRESHOLDS = 20, 51


def _percent(part: Floats, whole: Floats) -> Floats:
    return 100.0 * part / np.where(whole == 0, np.nan, whole)


def _labels(groups: Sequence[Group]) -> dict[str, list[Any]]:
    return dict(zip(Group._fields, map(list, zip(*groups, strict=True)), strict=True))


def _interval(draws: Floats, prefix: str = "") -> Measures:
    """Draw 0, the central inputs, is left out."""
    return {prefix + name: row for name, row in zip(SPREAD, spread(draws[:, 1:]), strict=True)}


def _thresholds(scenario: Scenario, ratios: Floats) -> Floats:
    """From 0 to 2.5 times the scenario's threshold; without one, times a round number near the
    larger costs per HALY."""
    middle, sizes = scenario.threshold, np.abs(ratios[np.isfinite(ratios) & (ratios != 0)])
    if middle is None:
        typical = float(np.percentile(sizes, 90)) if len(sizes) else 1.0
        power = 10.0 ** math.floor(math.log10(typical))
        middle = power * min(lead for lead in (1, 2, 4, 10) if lead * power >= 0.999 * typical)
    return middle * np.arange(_THRESHOLDS) / _STEPS_OF_THRESHOLD


class _Writer:
    """Collects rows from columns. A single value is repeated, and an absent column is null."""

    def __init__(self, simulation: Simulation, totals: Totals) -> None:
        self._simulation, self._totals = simulation, totals
        self.tables: Tables = {name: [] for name in MSLT_RESULTS if name != "mslt_run"}
        cells = simulation.cells
        labels = {"year_of_birth": cells.year - cells.age, "sex": cells.sex, "age": cells.age}
        labels |= {"year": cells.year, "stratum": cells.stratum}
        labels["cut_by_horizon"] = cells.cut_by_horizon.astype(np.int64)
        self._cell_labels = {name: values.tolist() for name, values in labels.items()}

    def _add(self, table: str, **given: Any) -> None:
        columns: list[Iterable[Any]] = []
        for column in MSLT_RESULTS[f"mslt_{table}"].columns:
            values = given.get(column.name, math.nan if column.type == "real" else None)
            values = values.tolist() if isinstance(values, np.ndarray) else values
            columns.append(values if isinstance(values, list) else repeat(values))
        self.tables[f"mslt_{table}"] += zip(*columns, strict=False)

    def _add_cells(self, table: str, usual: Measures, arm: Measures, /, **labels: str) -> None:
        columns = {name: values[:, 0] for name, values in arm.items()}
        columns |= {f"bau_{name}": values[:, 0] for name, values in usual.items()}
        self._add(table, **labels, **self._cell_labels, **columns)

    def add_central(self, batch: Batch, draws: Draws) -> None:
        """The tables that have a row for each cell."""
        simulation, bau = self._simulation, batch.bau
        usual = bau.life_table | lifetime_columns(simulation.cells, bau.life_table)
        for arm, intervention in zip(batch.arms, simulation.scenario.interventions, strict=True):
            name = {"intervention": intervention.name}
            whole = arm.life_table | lifetime_columns(simulation.cells, arm.life_table)
            self._add_cells("life_table", usual, whole, **name)
            for disease in simulation.scenario.diseases:
                table = "disease" if disease in simulation.inputs.chronic else "acute_disease"
                arms = bau.diseases[disease], arm.diseases[disease]
                self._add_cells(table, *arms, **name, disease=disease)
            for risk, exposure in simulation.exposures.items():
                before, after = exposure.levels(None, draws), exposure.levels(intervention, draws)
                factor, labels = simulation.inputs.risk_factors[risk], name | {"risk_factor": risk}
                if not isinstance(factor, Categorical):
                    self._add_cells("mean_exposure", before, after, **labels)
                elif factor.flows:
                    self._add_cells("exposure", before, after, **labels)
                else:
                    for state in factor.shares:
                        arms = {"share": before[state]}, {"share": after[state]}
                        self._add_cells("category", *arms, **labels, state=state)

    def _add_draws(self, name: str, measure: str, gains: Floats, groups: Sequence[Group]) -> None:
        for group, row in zip(groups, gains, strict=True):
            if group.level in ("overall", "stratum"):
                labels = {"intervention": name, "measure": measure, "stratum": group.stratum}
                self._add("draw", **labels, draw=np.arange(len(row)), gain=row)

    def _add_gains(self, name: str, measure: str, gains: Floats, levels: Floats) -> None:
        chosen = self._totals.applies(measure)
        groups = [self._totals.groups[k] for k in chosen]
        self._add(
            "summary",
            intervention=name,
            measure=measure,
            **_labels(groups),
            bau=levels[:, 0],
            value=levels[:, 1],
            gain=gains[:, 0],
            percent_gain=_percent(gains[:, 0], levels[:, 0]),
            **_interval(gains, "gain_"),
            cut_by_horizon=[int(self._totals.cut[k]) for k in chosen],
        )
        self._add_draws(name, measure, gains, groups)

    def _add_overall(self, name: str, measure: str, draws: Floats) -> None:
        labels = {"intervention": name, "measure": measure, "level": "overall"}
        figures = {"gain": draws[:, 0], **_interval(draws, "gain_")}
        self._add("summary", **labels, **figures, cut_by_horizon=int(self._totals.cut[0]))

    def add_series(self, drawn: Series, levels: Series) -> None:
        pooled, yearly = _labels(self._totals.pooled), _labels(self._totals.yearly)
        usual = {
            key[1]: {"bau_prevalence": values[:, 0], **_interval(values, "bau_")}
            for key, values in drawn.items()
            if key[0] == "bau_prevalence"
        }
        for key, values in drawn.items():
            match key:
                case "gain", name, measure:
                    self._add_gains(name, measure, values, levels[key])
                case "prevalence", name, disease:
                    figures = {"prevalence": values[:, 0], **_interval(values), **usual[disease]}
                    self._add("prevalence", intervention=name, disease=disease, **yearly, **figures)
                case "averted", name, disease, measure:
                    before, after = levels[key].T
                    figures = {"bau": before, "value": after, "averted": values[:, 0]}
                    figures |= {"percent_averted": _percent(values[:, 0], before)}
                    labels = {"intervention": name, "disease": disease, "measure": measure}
                    self._add("averted", **labels, **pooled, **figures, **_interval(values))
                case "attributable", risk, disease, measure:
                    fractions = drawn["fraction", risk, disease, measure]
                    figures = {"total": levels[key][:, 0], "attributable": values[:, 0]}
                    figures |= _interval(values, "attributable_") | _interval(fractions)
                    labels = {"risk_factor": risk, "disease": disease, "measure": measure}
                    groups = _labels(self._totals.lifetime)
                    self._add(
                        "attributable", **labels, **groups, **figures, fraction=fractions[:, 0]
                    )

    def add_cost_effectiveness(self, drawn: Series) -> None:
        scenario = self._simulation.scenario
        names = [intervention.name for intervention in scenario.interventions]
        if ("gain", names[0], "discounted_cost") not in drawn:
            return
        health, cost = (
            np.array([drawn["gain", name, f"discounted_{measure}"][0] for name in names])
            for measure in ("HALY", "cost")
        )
        ratios = cost / np.where(health == 0, np.nan, health)
        for k, name in enumerate(names):
            # Where the gain changes sign between draws, the ratio passes through infinity.
            one_sign = abs(np.sign(health[k]).sum()) == health.shape[1]
            self._add_overall(name, "cost_per_HALY", ratios[k : k + 1, : None if one_sign else 1])
            if scenario.threshold is not None:
                benefit = scenario.threshold * health[k : k + 1] - cost[k]
                self._add_overall(name, "net_benefit", benefit)
                self._add_draws(name, "net_benefit", benefit, [Group("overall")])
        if not scenario.draws:
            return
        thresholds = _thresholds(scenario, ratios)
        benefits = thresholds[:, None] * health[:, None] - cost[:, None]  # arm, threshold, draw
        worth = benefits[:, :, 1:] > 0
        best = worth & (benefits == benefits.max(axis=0))[:, :, 1:]
        shares_of_best = best / np.maximum(best.sum(axis=0), 1)
        for k, name in enumerate(names):
            self._add(
                "acceptability",
                intervention=name,
                threshold=thresholds,
                net_benefit=benefits[k, :, 0],
                **_interval(benefits[k]),
                probability=worth[k].mean(axis=1),
                probability_best=shares_of_best[k].mean(axis=1),
            )


def run_scenario(
    inputs: LifeTableInputs,
    scenario: Scenario,
    workers: Workers,
    counting: Callable[[Iterable[int], int], Iterable[int]],
) -> Tables:
    """Each result table but mslt_run. `counting` may show progress."""
    with np.errstate(all="ignore"):  # what overflows is caught as an impossible rate
        simulation, central = Simulation(inputs, scenario), Draws(scenario.seed, 0, 1)
        batch, totals = simulation.run(central), Totals(simulation)
        first, levels = totals.of(batch)
        DRAWN_RESULTS.check(
            sum(map(len, first.values())) * scenario.draws,
            "The results have {} values over all draws",
            "Use fewer draws, or run fewer interventions at a time.",
            None,
        )
        writer = _Writer(simulation, totals)
        writer.add_central(batch, central)
    drawn = {key: np.repeat(values, scenario.draws + 1, axis=1) for key, values in first.items()}
    buffers: dict[int, Buffers] = {}  # by thread

    def run_batch(part: Draws) -> range:
        of_thread = buffers.setdefault(threading.get_ident(), Buffers())
        of_thread.begin_batch()
        with np.errstate(all="ignore"):
            series, _ = totals.of(
                simulation.run(Draws(part.seed, part.first, part.stop, of_thread))
            )
        for key, values in series.items():
            drawn[key][:, part.first : part.stop] = values
        return range(part.first, part.stop)

    if scenario.draws:
        size = 32 if len(simulation.cells) < _CELLS_FOR_SMALL_BATCHES else 8
        done = workers.map(run_batch, list(batches(scenario.seed, scenario.draws, size)))
        for _ in counting((draw for part in done for draw in part), scenario.draws):
            pass
    with np.errstate(all="ignore"):
        writer.add_series(drawn, levels)
        writer.add_cost_effectiveness(drawn)
    return writer.tables
