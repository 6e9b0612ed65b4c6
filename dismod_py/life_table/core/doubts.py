"""Inputs that are possible, but more likely a slip that would give wrong numbers."""

from collections.abc import Iterator

import numpy as np

from dismod_py.common.arrays import Ints
from dismod_py.files.read_csv import key_of
from dismod_py.life_table.core.checked_inputs import CHRONIC_RATES, LifeTableInputs
from dismod_py.life_table.core.input_frames import ByAge, Frame
from dismod_py.life_table.core.scenario import Scenario

_TOTALS = ("all", "both", "both_sexes", "overall", "persons", "total")
_OLD_AGE = 85
_PER_PERSON = "Rates are for each person and year: divide any that are per 1,000 or 100,000."
_LOG_CHANGE = "A trend is a log change per year: a fall of 0.5% is -0.005."
_STEEPEST_TREND = 0.2


def late_start(name: str, frame: Frame, rows: Ints, cohorts: Frame, births: Frame) -> Iterator[str]:
    """A table that starts late says that younger people do not have the disease. If many have it
    at its first age, the table was more likely cut short."""
    firsts = [its[np.argmin(frame["age"][its])] for its in frame.members(rows).values()]
    row = max(firsts, key=lambda first: frame["prevalence"][first])
    age, prevalence = frame["age"][row], frame["prevalence"][row]
    reached = (cohorts["age"] < age).any() or (age > 0 and len(births) > 0)
    if reached and prevalence > max(0.01, 5 * frame["incidence"][row]):
        yield (
            f"{name} starts at age {age:g} with a prevalence of {prevalence:.1%}, but younger "
            "cohorts will reach that age without it. If it starts earlier, add those ages."
        )


def _too_large(name: str, table: ByAge, column: str, most: float, remedy: str) -> Iterator[str]:
    """The rates of the very old can be of any size."""
    frame = table.frame
    rows = table.rows[~(frame["age"][table.rows] >= _OLD_AGE)]
    rows = rows[np.abs(frame[column][rows]) > most]
    if len(rows):
        value, age = frame[column][rows[0]], np.nan_to_num(frame["age"][rows[0]])
        yield f"{frame.source}: {column} of {name} is {value:g} at age {age:g}. {remedy}"


def _totals_beside_parts(cohorts: Frame) -> Iterator[str]:
    for column in ("sex", "stratum"):
        names = cohorts.groups(column)
        for name in names:
            if len(names) > 2 and key_of(name) in _TOTALS:
                yield (
                    f"{cohorts.source}: the {column} {name!r} is added to the others. If it is "
                    "their total, remove its rows, or everyone counts twice."
                )


def doubts_about(inputs: LifeTableInputs) -> Iterator[str]:
    yield from _totals_beside_parts(inputs.cohorts)
    yield from _too_large("all causes", inputs.all_cause, "acmr", 2.0, _PER_PERSON)
    yield from _too_large(
        "all causes", inputs.all_cause, "acmr_trend", _STEEPEST_TREND, _LOG_CHANGE
    )
    for name, chronic in inputs.chronic.items():
        table = chronic.table
        yield from late_start(name, table.frame, table.rows, inputs.cohorts, inputs.births)
        yield from _too_large(name, table, "incidence", 2.0, _PER_PERSON)
        yield from _too_large(name, table, "disability_rate", 1.0, "Give that of one case, 0 to 1.")
        for rate in CHRONIC_RATES:
            yield from _too_large(name, chronic.trends, rate, _STEEPEST_TREND, _LOG_CHANGE)
    for name, table in inputs.acute.items():
        for column in ("mortality", "disability_rate"):
            yield from _too_large(name, table, column, 1.0, _PER_PERSON)


def doubts_about_scenario(scenario: Scenario) -> Iterator[str]:
    """One who gives an effect for ages 20-64 hardly means it for older people."""
    changes = [change for one in scenario.interventions for change in one.changes]
    for change in changes:
        if change.pifs is None:
            continue
        frame = change.pifs.table.frame
        end = frame["age_end"].max()
        grouped = (frame["age"] < end) & (frame["age_end"] == end) & (change.pifs.central != 0)
        if grouped.any() and end < min(_OLD_AGE, scenario.max_age, change.reach.ages[1]):
            yield (
                f"{frame.source} ends at age {end:g}, and its last effect goes on at older ages. "
                "To end it there, give the change a max_age. Otherwise leave the last group open."
            )
