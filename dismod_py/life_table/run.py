"""`mslt run`."""

import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dismod_py.common.errors import InputError
from dismod_py.files.read_csv import read_text
from dismod_py.life_table import store
from dismod_py.life_table.core.inputs import Inputs, checked_inputs
from dismod_py.life_table.core.scenario import Scenario, read_scenario
from dismod_py.life_table.tables import MSLT_INPUTS, MSLT_RESULTS
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine

if TYPE_CHECKING:
    import pandas as pd

Tables = dict[str, list[tuple[Any, ...]]]
_HEALTH = {"person_years": "life years", "HALY": "HALYs"}
_PLAIN = _HEALTH | {"cost": "cost", "cost_per_HALY": "cost per HALY"}
_DISCOUNTED = _HEALTH | {
    "discounted_HALY": "discounted HALYs",
    "discounted_cost": "discounted cost",
}
_DISCOUNTED |= {"cost_per_HALY": "cost per HALY"}


def parse(source: str | Mapping[str, Any], inputs: Inputs) -> tuple[Scenario, str]:
    """From a file's name or a dict: the scenario, and its text."""
    if isinstance(source, Mapping):
        return read_scenario(source, inputs, "The scenario", Path()), repr(dict(source))
    text = read_text(Path(source)).replace("\r\n", "\n").replace("\r", "\n")
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {error}. Correct that line.") from None
    return read_scenario(values, inputs, source, Path(source).parent), text


def compute(inputs: Inputs, scenario: Scenario, reporter: Reporter, threads: int | None) -> Tables:
    with start_engine(reporter, threads) as workers:
        from dismod_py.life_table.core.results import run_scenario

        return run_scenario(
            inputs, scenario, workers, lambda items, n: reporter.counting(items, n, "draws")
        )


def as_frame(tables: Tables, name: str) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(
        tables[name], columns=[column.name for column in MSLT_RESULTS[name].columns]
    )


def _figure(value: float) -> str:
    if math.isnan(value):
        return "undefined"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _gain_in_words(label: str, row: Mapping[str, Any]) -> str:
    line = f"  {label:17}{_figure(row['gain']):>16}"
    if row["percent_gain"] is not None and not math.isnan(row["percent_gain"]):
        line += f"  ({row['percent_gain']:+.3g}%)"
    if not math.isnan(row["gain_lower"]):
        line += f"  95% interval {_figure(row['gain_lower'])} to {_figure(row['gain_upper'])}"
    return line


def gains_in_words(tables: Tables, scenario: Scenario) -> str:
    columns = [column.name for column in MSLT_RESULTS["mslt_summary"].columns]
    rows = (dict(zip(columns, row, strict=True)) for row in tables["mslt_summary"])
    overall = {(r["intervention"], r["measure"]): r for r in rows if r["level"] == "overall"}
    labels, lines = _DISCOUNTED if scenario.discount_rate else _PLAIN, []
    for intervention in scenario.interventions:
        own = {
            label: overall.get((intervention.name, measure)) for measure, label in labels.items()
        }
        lines.append(f"{intervention.name}: change from business as usual")
        lines += [_gain_in_words(label, row) for label, row in own.items() if row]
        idle = overall[intervention.name, "HALY"]["gain"] == 0
        if idle and (intervention.changes or intervention.policies):
            lines.append("  It has no effect on health. Check its ages, years and diseases.")
    if scenario.draws:
        lines.append(f"Intervals are from {scenario.draws} draws.")
    return "\n".join(lines)


def run(session: Session, source: str | Mapping[str, Any]) -> tuple[Tables, Scenario]:
    with session.reading():
        inputs = checked_inputs({name: store.read_frame(session, name) for name in MSLT_INPUTS})
    scenario, text = parse(source, inputs)
    tables = compute(inputs, scenario, session.reporter, session.threads)
    for name, rows in {"mslt_run": [(text, scenario.draws)], **tables}.items():
        store.write_rows(session, name, rows)
    return tables, scenario
