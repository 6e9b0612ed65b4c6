"""The life table's results, for the report."""

from typing import Any

import numpy as np

from dismod_py.life_table.core.input_frames import Frame
from dismod_py.life_table.stored_frames import read_frame, select
from dismod_py.report.html import Content, packed
from dismod_py.workspace.session import Session

_GAIN = ("gain", "gain_lower", "gain_upper")
_PREVALENCE = ("prevalence", "lower", "upper", "bau_prevalence", "bau_lower", "bau_upper")
_TABLES = ("summary", "prevalence", "averted", "attributable", "acceptability", "run")
_WHOLE_RUN = ("overall", "sex", "stratum")


def _series(frame: Frame, keys: tuple[str, ...], *columns: str) -> list[Content]:
    """The columns for each combination of `keys`."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for row, names in enumerate(zip(*(frame[key] for key in keys), strict=True)):
        groups.setdefault(names, []).append(row)
    return [
        dict(zip(keys, names, strict=True))
        | {"columns": {name: packed(frame[name][rows]) for name in columns}}
        for names, rows in groups.items()
    ]


def _totals(frame: Frame) -> list[dict[str, Any]]:
    rows = np.flatnonzero(np.isin(frame["level"], _WHOLE_RUN))
    return [{name: values[row] for name, values in frame.columns.items()} for row in rows]


def read(session: Session) -> Content | None:
    """Call this inside `Session.reading`."""
    summary, prevalence, averted, attributable, acceptability, run = (
        read_frame(session, f"mslt_{name}") for name in _TABLES
    )
    if not len(summary):
        return None
    yearly, cohorts = select(summary, level="year"), select(summary, level="cohort", measure="HALY")
    shown = np.isin(yearly["measure"], ("HALY", "deaths", "cost", "disease_cost"))
    return {
        "scenario": run["scenario"][0] if len(run) else "",
        "draws": run["draws"][0] if len(run) else 0,
        "threshold": run["threshold"][0] if len(run) else None,
        "totals": _totals(summary),
        "averted": _totals(averted),
        "attributable": _totals(attributable),
        "byYear": _series(
            yearly.take(np.flatnonzero(shown)), ("intervention", "measure"), "year", *_GAIN
        ),
        "byCohort": _series(cohorts, ("intervention", "stratum", "sex"), "year_of_birth", *_GAIN),
        "acceptability": _series(acceptability, ("intervention",), "threshold", "probability"),
        "prevalence": _series(
            select(prevalence, stratum=None), ("intervention", "disease"), "year", *_PREVALENCE
        ),
    }
