"""What --assume states: rates, and the age before which the disease does not start."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dismod_py.common.errors import UsageError
from dismod_py.common.numbers import parse_number
from dismod_py.files.text_column import TextColumn
from dismod_py.importing.measured import Measured
from dismod_py.importing.problems import counted
from dismod_py.importing.vocabulary import MEASURE_WORDS, plain
from dismod_py.inputs.assumed_rates import AssumedRate, assumed_rate
from dismod_py.inputs.nine_tables.defaults.rates import MEASURED_BY
from dismod_py.inputs.nine_tables.defaults.settings import OLDEST

_ASSUMED_COLUMNS = ("measure", "value", "lower", "upper")
_FORM = "Give MEASURE=VALUE or MEASURE=VALUE,LOWER,UPPER, as in remission=0.1,0.05,0.2."
_ONSET = ("onset", "ageofonset", "onsetage")
_OF_CASES = ("prevalence", "withC", "mtspecific")  # zero where nobody has the disease

Stated = tuple[str, float, float, float]
"""A row of the assumed_rate table."""


@dataclass
class Assumptions:
    rates: dict[AssumedRate, Stated] = field(default_factory=dict)
    onset: float | None = None  # the age up to which incidence is zero


def _statements(given: Any) -> list[tuple[str, list[Any]]]:
    """Each measure with its numbers, from texts, a mapping or a frame."""
    if hasattr(given, "notna") and hasattr(given, "columns"):
        frame = given.rename(columns=lambda heading: plain(str(heading)))
        if not {"measure", "value"} <= set(frame.columns):
            raise UsageError(
                "assume needs the columns measure and value; lower and upper may follow."
            )
        rows = frame.reindex(columns=_ASSUMED_COLUMNS).itertuples(index=False)
        return [
            (row[0], [row[1], *(n for n in row[2:] if n == n and n is not None)]) for row in rows
        ]
    if isinstance(given, Mapping):
        return [
            (
                measure,
                numbers.split(",") if isinstance(numbers, str) else np.ravel(numbers).tolist(),
            )
            for measure, numbers in given.items()
        ]
    texts = [given] if isinstance(given, str) else given
    if not isinstance(texts, Sequence):
        raise UsageError(f"assume is a {type(given).__name__}. {_FORM}")
    pairs = (str(text).partition("=") for text in texts)
    return [(measure, numbers.split(",")) for measure, _, numbers in pairs]


def read_assumptions(given: Any) -> Assumptions:
    """With an onset, nobody is born with the disease, unless that is assumed too."""
    assumed: dict[AssumedRate, Stated] = {}
    onset = None
    for measure, words in _statements(given):
        measure, numbers = str(measure).strip(), [parse_number(str(word)) for word in words]
        said = f"--assume is {measure + '=' + ','.join(map(str, words))!r}.".replace("='.", "'.")
        if plain(measure) in _ONSET:
            if onset is not None:
                raise UsageError(f"{said} But an onset is assumed already. Keep one of the two.")
            if len(numbers) != 1 or (onset := numbers[0]) is None or not 0 <= onset < OLDEST:
                raise UsageError(f"{said} Give one age in years, as in onset=40.")
            continue
        if len(numbers) not in (1, 3) or None in numbers:
            raise UsageError(f"{said} {_FORM}")
        value, lower, upper = [*(n or 0.0 for n in numbers), math.nan, math.nan][:3]
        try:
            rate = assumed_rate(measure, value, lower, upper)
        except ValueError as error:
            raise UsageError(f"{said} {error}") from None
        if earlier := [other.measure for other in assumed if other.rate == rate.rate]:
            raise UsageError(f"{said} But {earlier[0]} is assumed already. Keep one of the two.")
        assumed[rate] = rate.measure, value, lower, upper
    if onset and all(rate.rate != "pini" for rate in assumed):
        rate = assumed_rate("pini", 0.0, math.nan, math.nan)
        assumed[rate] = rate.measure, 0.0, math.nan, math.nan
    return Assumptions(assumed, onset or None)


def check_onset(onset: float, measured: Measured, assumed: Assumptions, rates: list[str]) -> None:
    """No row that is fitted may find cases before it."""
    said = f"--assume onset={onset:g} says that the disease does not start before age {onset:g}"
    if "iota" not in rates or any(r.rate == "iota" and r.upper == 0 for r in assumed.rates):
        raise UsageError(f"{said}, but the model has no incidence. Leave it out.")
    inborn = any(rate.rate == "pini" and rate.upper > 0 for rate in assumed.rates)
    value, lower, upper = map(measured.numbers, ("meas_value", "age_lower", "age_upper"))
    early = measured.measures.isin([*MEASURED_BY["iota"], *(() if inborn else _OF_CASES)])
    early &= (upper <= onset) & (value > 0) & (measured.numbers("hold_out") != 1)
    if len(rows := np.flatnonzero(early)):
        row = int(rows[lower[rows].argmin()])
        more = f" There are {counted(len(rows), 'such row')}." if len(rows) > 1 else ""
        raise UsageError(
            f"{said}. But {measured.origin(row)} has {MEASURE_WORDS[measured.measures[row]]} "
            f"{value[row]:.3g} at ages {lower[row]:g} to {upper[row]:g}.{more} Give an earlier "
            "onset, or give such rows a 1 in a column hold_out."
        )


def note_assumption(rate: AssumedRate, measures: TextColumn) -> str:
    count = int(measures.isin(MEASURED_BY[rate.rate]).sum())
    overruled = f" The {count} rows that measure it do not change that." if count else ""
    return f"Assumed: {rate}.{overruled}"


def assumption_table(assumed: Mapping[AssumedRate, Stated]) -> dict[str, Any]:
    stated = map(list, zip(*assumed.values(), strict=True))
    return dict(zip(_ASSUMED_COLUMNS, stated, strict=False))
