"""What the report shows of `validate`: how well each measure was predicted, and the rows."""

import numpy as np

from dismod_py.common.names import Integrand
from dismod_py.crossval.results import Validation
from dismod_py.estimates.grid import MEANINGS
from dismod_py.report.html import Content

MOST_POINTS = 600
"""Of each measure."""

_LONGEST_NAME = 80
_SCORES = ("rows", "error", "bias", "coverage", "log_score")


def _points(validation: Validation, measure: str) -> Content:
    rows = validation.rows
    chosen = np.flatnonzero(np.array(rows.texts["measure"], object) == measure)
    chosen = np.random.default_rng(0).permutation(chosen)[:MOST_POINTS]
    numbers = ("observed", "predicted", "lower", "upper", "covered")
    return {name: rows[name][chosen] for name in numbers} | {
        name: [(rows.texts[name][k] or "")[:_LONGEST_NAME] for k in chosen]
        for name in ("study", "place")
    }


def content(validation: Validation) -> Content:
    table, measures = validation.measures, []
    labels = {Integrand(kind).name: words[0] for kind, words in MEANINGS.items()}
    for k, name in enumerate(name or "" for name in table.texts["measure"]):
        measures.append(
            {score: table[score][k] for score in _SCORES}
            | {"label": labels.get(name, name), "points": _points(validation, name)}
        )
    return {"by": validation.by, "surprising": validation.surprising, "measures": measures}
