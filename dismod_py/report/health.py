"""The life table's results, for the report."""

import numpy as np

from dismod_py.common.arrays import Bools
from dismod_py.life_table import store
from dismod_py.life_table.core.frames import Frame
from dismod_py.report.html import Content, packed
from dismod_py.workspace.session import Session

_TOTALS = ("intervention", "sex", "measure", "bau", "value", "gain", "percent_gain")
_TOTALS_SPREAD = ("gain_lower", "gain_upper", "cut_by_horizon")
_GAIN = ("gain", "gain_lower", "gain_upper")
_PREVALENCE = ("prevalence", "lower", "upper", "bau_prevalence", "bau_lower", "bau_upper")


def _series(frame: Frame, own: Bools, keys: tuple[str, ...], *columns: str) -> list[Content]:
    """The columns for each combination of `keys`, among the `own` rows."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for row in np.flatnonzero(own).tolist():
        groups.setdefault(tuple(frame[key][row] for key in keys), []).append(row)
    return [
        dict(zip(keys, names, strict=True))
        | {"columns": {name: packed(frame[name][rows]) for name in columns}}
        for names, rows in groups.items()
    ]


def read(session: Session) -> Content | None:
    """Call this inside `Session.reading`."""
    summary, prevalence, run = (
        store.read_frame(session, f"mslt_{name}") for name in ("summary", "prevalence", "run")
    )
    if not len(summary):
        return None
    level, haly = summary["level"], summary["measure"] == "HALY"
    totals = np.flatnonzero((level == "overall") | (level == "sex"))
    everything = np.ones(len(prevalence), bool)
    return {
        "scenario": run["scenario"][0] if len(run) else "",
        "draws": run["draws"][0] if len(run) else 0,
        "totals": [{c: summary[c][row] for c in (*_TOTALS, *_TOTALS_SPREAD)} for row in totals],
        "byYear": _series(summary, haly & (level == "year"), ("intervention",), "year", *_GAIN),
        "byCohort": _series(
            summary, haly & (level == "cohort"), ("intervention", "sex"), "year_of_birth", *_GAIN
        ),
        "deaths": _series(
            summary,
            (summary["measure"] == "deaths") & (level == "year"),
            ("intervention",),
            *("year", *_GAIN),
        ),
        "prevalence": _series(
            prevalence, everything, ("intervention", "disease"), "year", *_PREVALENCE
        ),
    }
