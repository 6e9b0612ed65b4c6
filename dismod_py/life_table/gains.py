"""`mslt run`: from a scenario to the result tables, and to the gains in words."""

import math
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dismod_py.common.errors import Fault, InputError
from dismod_py.files.read_csv import read_text
from dismod_py.life_table.core.checked_inputs import LifeTableInputs, checked_inputs
from dismod_py.life_table.core.doubts import doubts_about_scenario
from dismod_py.life_table.core.interventions import Intervention
from dismod_py.life_table.core.result_rows import Tables, run_scenario
from dismod_py.life_table.core.scenario import Scenario, read_scenario
from dismod_py.life_table.mslt_schema import MSLT_INPUTS, MSLT_RESULTS
from dismod_py.life_table.stored_frames import read_frame, write_rows
from dismod_py.workspace.reporter import Reporter
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine

if TYPE_CHECKING:
    import pandas as pd

_Row = dict[str, Any]
_LINE_WIDTH = 32  # of a label and its figure


def parse(source: str | Mapping[str, Any], inputs: LifeTableInputs) -> tuple[Scenario, str]:
    """From a file's name or a dict: the scenario, and its text."""
    if isinstance(source, Mapping):
        return read_scenario(source, inputs, "The scenario", Path()), repr(dict(source))
    text = read_text(Path(source)).replace("\r\n", "\n").replace("\r", "\n")
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {error}. Correct that line.") from None
    return read_scenario(values, inputs, source, Path(source).parent), text


def compute(
    inputs: LifeTableInputs, scenario: Scenario, reporter: Reporter, threads: int | None
) -> Tables:
    with start_engine(reporter, threads) as workers:
        return run_scenario(
            inputs, scenario, workers, lambda items, n: reporter.counting(items, n, "draws")
        )


def run(session: Session, source: str | Mapping[str, Any]) -> tuple[Tables, Scenario]:
    with session.reading():
        inputs = checked_inputs({name: read_frame(session, name) for name in MSLT_INPUTS})
    scenario, text = parse(source, inputs)
    for doubt in doubts_about_scenario(scenario):
        session.warn(Fault(doubt))
    tables = compute(inputs, scenario, session.reporter, session.threads)
    about = text, scenario.draws, scenario.threshold
    for name, rows in {"mslt_run": [about], **tables}.items():
        write_rows(session, name, rows)
    return tables, scenario


def as_frame(tables: Tables, name: str) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(
        tables[name], columns=[column.name for column in MSLT_RESULTS[name].columns]
    )


def _rows(tables: Tables, name: str, **wanted: object) -> list[_Row]:
    columns = [column.name for column in MSLT_RESULTS[f"mslt_{name}"].columns]
    places = [(columns.index(column), value) for column, value in wanted.items()]
    return [
        dict(zip(columns, row, strict=True))
        for row in tables[f"mslt_{name}"]
        if all(row[place] == value for place, value in places)
    ]


def _figure(value: float) -> str:
    if math.isnan(value):
        return "undefined"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _with_interval(row: _Row, column: str, factor: float = 1.0, unit: str = "") -> str:
    value, lower, upper = (_figure(factor * row[k]) + unit for k in (column, "lower", "upper"))
    known = not math.isnan(row["lower"]) and lower != upper
    return f"{value} ({lower} to {upper})" if known else value


def _gain_in_words(label: str, row: _Row) -> str:
    line = f"  {label} {_figure(row['gain']):>{max(_LINE_WIDTH - len(label), 0)}}"
    if not math.isnan(row["percent_gain"]):
        line += f"  ({row['percent_gain']:+.3g}%)"
    if row["gain_lower"] < row["gain_upper"]:
        line += f"  95% interval {_figure(row['gain_lower'])} to {_figure(row['gain_upper'])}"
    return line


def _labels(scenario: Scenario) -> dict[str, str]:
    """The measures that are printed."""
    labels = {"person_years": "life years", "HALY": "HALYs"}
    if scenario.discount_rate:
        labels["discounted_HALY"] = "discounted HALYs"
    if scenario.cost_discount_rate:
        labels |= {"discounted_cost": "discounted cost", "discounted_disease_cost": "  of diseases"}
    else:
        labels |= {"cost": "cost", "disease_cost": "  of diseases"}
    return labels | {"cost_per_HALY": "cost per HALY", "net_benefit": "net benefit"}


def _intervention_in_words(
    tables: Tables, scenario: Scenario, intervention: Intervention
) -> Iterator[str]:
    name = {"intervention": intervention.name}
    overall = {row["measure"]: row for row in _rows(tables, "summary", level="overall", **name)}
    yield f"{intervention.name}: change from business as usual"
    for measure, label in _labels(scenario).items():
        if measure in overall:
            yield _gain_in_words(label, overall[measure])
    for row in _rows(tables, "acceptability", threshold=scenario.threshold, **name):
        yield (
            f"  At {_figure(row['threshold'])} for a HALY, it is cost-effective in "
            f"{row['probability']:.1%} of the draws."
        )
    for row in _rows(tables, "summary", level="stratum", measure="HALY", **name):
        yield _gain_in_words(f"HALYs, {row['stratum']}", row)
    averted: dict[str, list[_Row]] = {}
    for row in _rows(tables, "averted", level="overall", **name):
        if row["measure"] in ("cases", "deaths"):
            averted.setdefault(row["disease"], []).append(row)
    if any(row["averted"] for rows in averted.values() for row in rows):
        yield "  Averted over the whole run, in which longer lives also bring more cases:"
        for disease, rows in averted.items():
            counts = (f"{_with_interval(row, 'averted')} {row['measure']}" for row in rows)
            yield f"    {disease}: {', '.join(counts)}"
    acts = intervention.changes or intervention.policies or intervention.shifts
    if acts and overall["HALY"]["gain"] == 0:
        yield "  It has no effect on health. Check its ages, years and diseases."


def gains_in_words(tables: Tables, scenario: Scenario) -> str:
    lines = [
        line
        for intervention in scenario.interventions
        for line in _intervention_in_words(tables, scenario, intervention)
    ]
    fractions: dict[tuple[str, str], _Row] = {}
    for row in _rows(tables, "attributable", level="overall"):
        if not math.isnan(row["fraction"]):
            fractions.setdefault((row["risk_factor"], row["disease"]), row)  # cases, if known
    if fractions:
        lines.append(f"Attributable fractions in {scenario.start_year}")
    for (risk, disease), row in fractions.items():
        rounded = {name: round(row[name], 3) for name in ("fraction", "lower", "upper")}
        share = _with_interval(rounded, "fraction", 100.0, "%")
        lines.append(f"  {risk}: {share} of {disease} {row['measure']}")
    if scenario.draws:
        lines.append(f"Intervals are 95% intervals from {scenario.draws} draws.")
    return "\n".join(lines)
