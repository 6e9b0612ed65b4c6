"""The data rows that the report draws, and what their residuals come to."""

import numpy as np

from dismod_py.common.arrays import Ints, Records
from dismod_py.common.names import Integrand
from dismod_py.estimates.compared import Z_95, Compared
from dismod_py.estimates.grid import MEANINGS
from dismod_py.estimates.interface import Estimates
from dismod_py.report.html import Content, packed

MOST_ROWS = 30_000
_LONGEST_STUDY_NAME = 80


def _sample(measures: Ints) -> Ints:
    """Rows in a random order, so that the first of any kind stand for it. Rare measures stay."""
    order = np.random.default_rng(0).permutation(len(measures))
    rank = np.zeros(len(order), np.int64)
    for measure in np.unique(measures):
        rank[measures[order] == measure] = np.arange(np.count_nonzero(measures == measure))
    return order[np.sort(np.argsort(rank, kind="stable")[:MOST_ROWS])]


def rows(estimates: Estimates, compared: Compared) -> Content:
    table, positions, background = estimates.tables["data"], compared.rows, estimates.background
    chosen = _sample(compared.measures)
    columns: dict[str, Records] = {
        "id": estimates.data_ids[positions],
        "measure": compared.measures,
        "node": table.ids("node_id")[positions],
        "sex": estimates.sexes.of_rows(table, positions),
        "held": compared.held_out,
        "value": compared.observed,
        "lower": compared.limits[0],
        "upper": compared.limits[1],
        "model": compared.averages,
        "residual": compared.residuals,
        "adjustment": compared.adjustments,
    }
    for name in ("age_lower", "age_upper", "time_lower", "time_upper"):
        columns[name] = table[name][positions]  # as given, whatever compress_interval is
    columns = {name: cells[chosen] for name, cells in columns.items()}
    studies: list[str] = []
    if background.has_studies:
        shown, columns["study"] = np.unique(
            background.studies[positions[chosen]], return_inverse=True
        )
        studies = [background.study_names[study][:_LONGEST_STUDY_NAME] for study in shown]
    return {
        "total": len(positions),
        "adjustable": not np.allclose(compared.adjustments, 1),
        "studies": studies,
        "columns": {
            name: packed(cells, exact=name in ("id", "node", "sex", "study"))
            for name, cells in columns.items()
        },
    }


def residual_summary(compared: Compared) -> list[Content]:
    """For each measure, over all its rows."""
    held, entries = compared.held_out, []
    for measure in (*MEANINGS, Integrand.mulcov):
        if (of_measure := compared.measures == measure).any():
            used = compared.residuals[of_measure & ~held & np.isfinite(compared.residuals)]
            entry: Content = {
                "code": int(measure),
                "label": MEANINGS[measure][0] if measure in MEANINGS else "Multipliers",
                "used": np.count_nonzero(of_measure & ~held),
                "held": np.count_nonzero(of_measure & held),
            }
            if len(used):
                entry |= {"mean": used.mean(), "within": np.mean(np.abs(used) <= Z_95)}
                entry |= {"sd": used.std(ddof=1) if len(used) > 1 else None}
            entries.append(entry)
    return entries
