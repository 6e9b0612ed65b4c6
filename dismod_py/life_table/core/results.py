"""A whole run: all draws, reduced to the rows of the result tables."""

import threading
from collections.abc import Callable, Iterable, Iterator
from itertools import repeat

import numpy as np

from dismod_py.engine.threads import Workers
from dismod_py.life_table.core.inputs import Inputs
from dismod_py.life_table.core.scenario import Scenario
from dismod_py.life_table.core.simulation import Arm, Columns, Engine
from dismod_py.life_table.core.summary import Row, Totals, spread_of, summary_rows
from dismod_py.life_table.core.uncertainty import BLOCK, Draws
from dismod_py.life_table.core.vectors import Rooms
from dismod_py.life_table.tables import MSLT_RESULTS

_DRAWS_PER_BATCH = BLOCK // 32  # keeps a batch's arrays in the processor's cache


def _cell_rows(
    engine: Engine, table: str, labels: Row, bau: Columns, arm: Columns
) -> Iterator[Row]:
    cells = engine.cells
    known = {"year_of_birth": cells.year - cells.age, "sex": cells.sex, "age": cells.age}
    known |= {"year": cells.year, "cut_by_horizon": cells.cut_by_horizon.astype(np.int64)}
    known |= {name: values[:, 0] for name, values in arm.items()}
    known |= {f"bau_{name}": values[:, 0] for name, values in bau.items()}
    columns = (known[column.name].tolist() for column in MSLT_RESULTS[table].columns[len(labels) :])
    return zip(*map(repeat, labels), *columns, strict=False)


def _central_rows(
    engine: Engine, name: str, bau: Arm, arm: Arm
) -> Iterator[tuple[str, Iterator[Row]]]:
    def rows(table: str, labels: Row, *arms: Columns) -> tuple[str, Iterator[Row]]:
        return table, _cell_rows(engine, table, (name, *labels), *arms)

    yield rows("mslt_life_table", (), bau.life_table, arm.life_table)
    for disease, columns in arm.diseases.items():
        table = "mslt_disease" if "prevalence" in columns else "mslt_acute_disease"
        yield rows(table, (disease,), bau.diseases[disease], columns)
    for risk, usual in bau.exposures.items():
        factor, both = engine.inputs.risk_factors[risk], (usual, arm.exposures.get(risk, usual))
        if factor.flows:
            arms = ({"never": s[0], "current": s[1], "former": s[2:].sum(axis=0)} for s in both)
            yield rows("mslt_exposure", (risk,), *arms)
        for k, state in enumerate(() if factor.flows else factor.shares):
            yield rows("mslt_category", (risk, state), *({"share": s[k]} for s in both))


def run_scenario(
    inputs: Inputs,
    scenario: Scenario,
    workers: Workers,
    counting: Callable[[Iterable[int], int], Iterable[int]],
) -> dict[str, list[Row]]:
    """The rows, without ids, of each result table but mslt_run. `counting` may show progress."""
    with np.errstate(all="ignore"):
        engine = Engine(inputs, scenario)
        bau, arms = engine.run(Draws(scenario.seed, 0, 1))
    totals, interventions = Totals(engine), scenario.interventions

    def reduced(bau: Arm, arms: list[Arm]) -> list[Columns]:
        """The prevalences of business as usual and of each arm; then each arm's totals."""
        prevalences = [totals.prevalences(arm) for arm in (bau, *arms)]
        pairs = zip(arms, interventions, strict=True)
        return prevalences + [totals.of_life_table(arm.life_table, own) for arm, own in pairs]

    count = scenario.draws + 1
    series = [
        {k: np.repeat(v, count, axis=1) for k, v in part.items()} for part in reduced(bau, arms)
    ]

    rooms: dict[int, Rooms] = {}  # by thread

    def run_batch(first: int) -> range:
        own = rooms.setdefault(threading.get_ident(), Rooms())
        own.begin_batch()
        draws = Draws(scenario.seed, first, min(first + _DRAWS_PER_BATCH, count), own)
        with np.errstate(all="ignore"):  # what overflows is caught as an impossible rate
            found = reduced(*engine.run(draws))
        for whole, part in zip(series, found, strict=True):
            for name, values in part.items():
                whole[name][:, draws.first : draws.stop] = values
        return range(draws.first, draws.stop)

    if scenario.draws:
        batches = workers.map(run_batch, range(1, count, _DRAWS_PER_BATCH))
        for _ in counting((draw for batch in batches for draw in batch), scenario.draws):
            pass

    tables: dict[str, list[Row]] = {name: [] for name in MSLT_RESULTS if name != "mslt_run"}
    usual = totals.of_life_table(bau.life_table, None)
    for k, (arm, intervention) in enumerate(zip(arms, interventions, strict=True), start=1):
        name, own = intervention.name, series[len(arms) + k]
        for table, rows in _central_rows(engine, name, bau, arm):
            tables[table] += rows
        tables["mslt_summary"] += summary_rows(name, totals, usual, own)
        for measure, values in own.items():
            gains = (values[0] - usual[measure][0]).tolist()
            tables["mslt_draw"] += [
                (name, d, measure, g) for d, g in enumerate(gains) if not np.isnan(g)
            ]
        for disease, values in series[k].items():
            both = [
                np.column_stack([v[:, 0], spread_of(v)[:, 2:]])
                for v in (values, series[0][disease])
            ]
            figures = np.stack(both, axis=2).reshape(len(totals.years), -1).tolist()
            tables["mslt_prevalence"] += [
                (name, disease, y, *f) for y, f in zip(totals.years, figures, strict=True)
            ]
    return tables
