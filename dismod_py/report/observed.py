"""The data rows that the report draws, and what their residuals come to."""

import numpy as np

from dismod_py.common.arrays import Floats, Ints, Records, look_up
from dismod_py.common.names import Density, Integrand
from dismod_py.engine.model.structure import Measurements
from dismod_py.estimates.compared import Compared
from dismod_py.estimates.grid import MEANINGS
from dismod_py.estimates.sexes import Sexes
from dismod_py.inputs.read import Inputs
from dismod_py.report.html import Content, packed

MOST_ROWS = 30_000
_Z = 1.959964


def _intervals(data: Measurements, reported: Floats) -> tuple[Floats, Floats]:
    """The value ± 1.96 standard errors; for a count, Wilson's interval, which allows for zero."""
    y, binomial = data.observed, data.density == Density.binomial
    with np.errstate(all="ignore"):
        pull = _Z**2 / data.sample_size
        middle = np.where(binomial, (y + pull / 2) / (1 + pull), y)
        wilson = np.sqrt(pull * y * (1 - y) + pull**2 / 4) / (1 + pull)
    half = np.where(binomial, wilson, _Z * np.where(reported > 0, reported, data.std))
    return np.maximum(middle - half, np.minimum(y, 0)), middle + half


def _sample(measures: Ints) -> Ints:
    """Rows in a random order, so that the first of any kind stand for it. Rare measures stay."""
    order = np.random.default_rng(0).permutation(len(measures))
    rank = np.zeros(len(order), np.int64)
    for measure in np.unique(measures):
        rank[measures[order] == measure] = np.arange(np.count_nonzero(measures == measure))
    return order[np.sort(np.argsort(rank, kind="stable")[:MOST_ROWS])]


def _kinds(inputs: Inputs, data: Measurements) -> Ints:
    return np.array(inputs.model.integrands, np.int64)[data.rows.integrand_id]


def rows(inputs: Inputs, sexes: Sexes, compared: Compared) -> Content:
    data, table = compared.data, inputs.tables["data"]
    kinds, (lower, upper) = _kinds(inputs, data), _intervals(data, table["meas_std"][data.rows.ids])
    columns: dict[str, Records] = {
        "id": inputs.tables.own_ids("data", data.rows.ids),
        "measure": kinds,
        "node": data.rows.node,
    }
    columns |= {
        "sex": look_up(sexes.values, sexes.of_rows(data.rows), np.nan),
        "held": data.held_out,
    }
    for name in ("age_lower", "age_upper", "time_lower", "time_upper"):
        columns[name] = table[name][data.rows.ids]  # as given, whatever compress_interval is
    numbers = {"value": data.observed, "lower": lower, "upper": upper, "model": compared.averages}
    numbers |= {"residual": compared.residuals, "adjustment": compared.adjustments}
    chosen = _sample(kinds)
    return {
        "total": len(kinds),
        "adjustable": not np.allclose(compared.adjustments, 1),
        "columns": {
            name: packed(cells[chosen], exact=name in ("id", "node", "sex"))
            for name, cells in (columns | numbers).items()
        },
    }


def residual_summary(inputs: Inputs, compared: Compared) -> list[Content]:
    """For each measure, over all its rows."""
    kinds, held, found = _kinds(inputs, compared.data), compared.data.held_out, []
    for measure in (*MEANINGS, Integrand.mulcov):
        if (own := kinds == measure).any():
            used = compared.residuals[own & ~held & np.isfinite(compared.residuals)]
            entry: Content = {
                "code": int(measure),
                "label": MEANINGS[measure][0] if measure in MEANINGS else "Multipliers",
                "used": np.count_nonzero(own & ~held),
                "held": np.count_nonzero(own & held),
            }
            if len(used):
                entry |= {"mean": used.mean(), "within": np.mean(np.abs(used) <= _Z)}
                entry |= {"sd": used.std(ddof=1) if len(used) > 1 else None}
            found.append(entry)
    return found
