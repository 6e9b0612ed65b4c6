"""`mslt run`."""

import math
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dismod_py.commands.engine import start_engine
from dismod_py.commands.mslt import store
from dismod_py.commands.reporter import Reporter
from dismod_py.commands.session import Session
from dismod_py.database.mslt_schema import MSLT_INPUTS, MSLT_RESULTS
from dismod_py.errors import InputError
from dismod_py.mslt.inputs import Inputs, checked_inputs
from dismod_py.mslt.scenario import Scenario, read_scenario
from dismod_py.sheets import read_text

if TYPE_CHECKING:
    import pandas as pd

Tables = dict[str, list[tuple[Any, ...]]]
_SHOWN = {"person_years": "life years", "HALY": "HALYs", "discounted_HALY": "discounted HALYs"}
_SHOWN |= {"discounted_cost": "discounted cost", "cost_per_HALY": "cost per HALY"}


def parse(source: str | Mapping[str, Any], inputs: Inputs) -> tuple[Scenario, str]:
    """From a file's name or a dict: the scenario, and its text."""
    if isinstance(source, Mapping):
        return read_scenario(source, inputs, "The scenario", Path()), repr(dict(source))
    text = read_text(Path(source)).replace("\r\n", "\n").replace("\r", "\n")
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{source} is not valid TOML: {error}. Text needs straight quotes."
        ) from None
    return read_scenario(values, inputs, source, Path(source).parent), text


def compute(inputs: Inputs, scenario: Scenario, reporter: Reporter, threads: int | None) -> Tables:
    with start_engine(reporter, threads) as workers:
        from dismod_py.mslt.results import run_scenario

        return run_scenario(
            inputs, scenario, workers, lambda items, n: reporter.counting(items, n, "draws")
        )


def as_frame(tables: Tables, name: str) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(
        tables[name], columns=[column.name for column in MSLT_RESULTS[name].columns]
    )


def gains_in_words(tables: Tables, scenario: Scenario) -> str:
    def figure(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"

    lines: list[str] = []
    for intervention in scenario.interventions:
        lines.append(f"{intervention.name}: change from business as usual")
        for name, level, *_, measure, _, _, gain, percent, _, _, lower, upper in tables[
            "mslt_summary"
        ]:
            label = (
                _SHOWN.get(measure, "") if (name, level) == (intervention.name, "overall") else ""
            )
            if label and (scenario.discount_rate or measure != "discounted_HALY"):
                label = label if scenario.discount_rate else label.removeprefix("discounted ")
                line = f"  {label:17}{'undefined' if math.isnan(gain) else figure(gain):>16}"
                line += "" if percent is None or math.isnan(percent) else f"  ({percent:+.3g}%)"
                lines.append(
                    line
                    + (
                        ""
                        if math.isnan(lower)
                        else f"  95% interval {figure(lower)} to {figure(upper)}"
                    )
                )
    return "\n".join(lines + [f"Intervals are from {scenario.draws} draws."] * (scenario.draws > 0))


def run(session: Session, source: str | Mapping[str, Any]) -> tuple[Tables, Scenario]:
    with session.reading():
        inputs = checked_inputs({name: store.read_frame(session, name) for name in MSLT_INPUTS})
    scenario, text = parse(source, inputs)
    tables = compute(inputs, scenario, session.reporter, session.threads)
    for name, rows in {"mslt_run": [(text, scenario.draws)], **tables}.items():
        store.write_rows(session, name, rows)
    return tables, scenario
