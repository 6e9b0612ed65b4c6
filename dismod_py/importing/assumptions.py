"""The rates that --assume states."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dismod_py.common.errors import UsageError
from dismod_py.common.numbers import parse_number
from dismod_py.files.text_column import TextColumn
from dismod_py.importing.vocabulary import plain
from dismod_py.inputs.assumed_rates import AssumedRate, assumed_rate
from dismod_py.inputs.nine_tables.defaults.rates import MEASURED_BY

_ASSUMED_COLUMNS = ("measure", "value", "lower", "upper")
_FORM = "Give MEASURE=VALUE or MEASURE=VALUE,LOWER,UPPER, as in remission=0.1,0.05,0.2."

Stated = tuple[str, float, float, float]
"""A row of the assumed_rate table."""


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


def read_assumptions(given: Any) -> dict[AssumedRate, Stated]:
    assumed: dict[AssumedRate, Stated] = {}
    for measure, words in _statements(given):
        measure, numbers = str(measure).strip(), [parse_number(str(word)) for word in words]
        said = f"--assume is {measure + '=' + ','.join(map(str, words))!r}.".replace("='.", "'.")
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
    return assumed


def note_assumption(rate: AssumedRate, measures: TextColumn) -> str:
    count = int(measures.isin(MEASURED_BY[rate.rate]).sum())
    overruled = f" The {count} rows that measure it do not change that." if count else ""
    return f"Assumed: {rate}.{overruled}"


def assumption_table(assumed: Mapping[AssumedRate, Stated]) -> dict[str, Any]:
    stated = map(list, zip(*assumed.values(), strict=True))
    return dict(zip(_ASSUMED_COLUMNS, stated, strict=False))
