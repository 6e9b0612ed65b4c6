"""A figure of estimates by age, of the size and style that a journal asks for."""

from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import Fault, UsageError, choose_from
from dismod_py.common.names import Integrand
from dismod_py.common.summaries import FIT_AND_INTERVAL, summarised
from dismod_py.estimates import requests
from dismod_py.estimates.compared import Compared
from dismod_py.estimates.grid import DETAILS, MEANINGS, grid_of, unit_of
from dismod_py.estimates.interface import Estimates
from dismod_py.files.pdf import STYLE
from dismod_py.inputs.rules.places import node_named

_COLOURS = {"Female": "#d55e00", "Male": "#0072b2"}  # told apart by colour-blind readers too
_OTHER_COLOURS = ("#0072b2", "#009e73", "#cc79a7", "#e69f00")
_MIXED = "0.35"
_NEAR_YEARS = 5.0
_MOST_PLACES = 12
_PAGE_INCHES = 7.0


def _measures(estimates: Estimates, names: Sequence[str] | None) -> list[Integrand]:
    offered = estimates.extent.measures
    if names is None:
        return [m for m in (Integrand.Sincidence, Integrand.prevalence) if m in offered] or [
            offered[0]
        ]
    known = {word.casefold(): m for m in offered for word in (m.name, MEANINGS[m][0])}
    for name in names or [""]:
        if name.casefold() not in known:
            raise UsageError(f"The model has no measure {name!r}. {choose_from(name, known)}")
    return [known[name.casefold()] for name in names]


def _nodes(estimates: Estimates, names: Sequence[str] | None) -> list[int]:
    if names is None:
        return [estimates.places.root]
    if not 0 < len(names) <= _MOST_PLACES:
        raise UsageError(f"A figure holds 1 to {_MOST_PLACES} places, and {len(names)} were named.")
    nodes = []
    for name in names:
        node = node_named(estimates.tables["node"], name)
        if node is None or estimates.standing_for(node) == NONE:
            remedy = choose_from(
                name, (estimates.places.names[n] for n in estimates.places.top_down)
            )
            raise UsageError(f"There are no estimates for the place {name!r}. {remedy}")
        nodes.append(node)
    return nodes


def _draw_data(
    axes: Axes,
    estimates: Estimates,
    compared: Compared,
    chosen: np.ndarray,
    factor: float,
    colours: dict[float, str],
) -> None:
    """Each row is a point with a bar over its ages, at the curves' covariates."""
    table, rows = estimates.tables["data"], compared.rows[chosen]
    lower, upper = table["age_lower"][rows], np.minimum(table["age_upper"][rows], 100)
    values = factor * (compared.observed * compared.adjustments)[chosen]
    shades = [colours.get(sex, _MIXED) for sex in estimates.sexes.of_rows(table, rows).tolist()]
    if len(rows):
        axes.hlines(values, lower, upper, shades, linewidth=0.6, alpha=0.4)
        axes.scatter((lower + upper) / 2, values, 7, shades, alpha=0.6, linewidths=0)


def _ages_without_data(estimates: Estimates, ages: Floats) -> list[tuple[float, float]]:
    table, kept = estimates.tables["data"], estimates.kept
    if not len(kept):
        return []
    spans = (ages[0], table["age_lower"][kept].min()), (table["age_upper"][kept].max(), ages[-1])
    return [(start, end) for start, end in spans if start < end]


def plot(
    estimates: Estimates,
    measures: Sequence[str] | None,
    places: Sequence[str] | None,
    year: float | None,
    with_data: bool,
) -> Figure:
    """A row of panels for each place, with one for each measure. Ages without data are grey."""
    kinds, nodes = _measures(estimates, measures), _nodes(estimates, places)
    for caution in estimates.borrowed(nodes):
        estimates.session.warn(Fault(caution))
    [start] = requests.checked_years(estimates, None if year is None else [year]).tolist()
    ages, sexes = grid_of(estimates.extent, DETAILS[0]).ages, estimates.sexes.apart()
    labels = dict(zip(sexes.values.tolist(), sexes.labels, strict=True))
    colours = {
        sex: _COLOURS.get(label, _OTHER_COLOURS[k % len(_OTHER_COLOURS)])
        for k, (sex, label) in enumerate(labels.items())
    }
    curves: dict[tuple[int, float], Floats] = {}  # (fit and limits, measure, age)
    for node in nodes:
        for sex in labels:
            if values := estimates.values(node, sex, kinds, ages, np.array([start + 0.5])):
                curves[node, sex] = summarised(np.array(values))[FIT_AND_INTERVAL, ..., 0]
    peaks = np.fmax.reduce([fit.max(axis=1) for fit, _, _ in curves.values()], initial=0.0)
    peaks, table = np.broadcast_to(peaks, len(kinds)), estimates.tables["data"]
    compared = estimates.compared() if with_data else None

    with matplotlib.rc_context(STYLE):
        width = _PAGE_INCHES if len(kinds) > 1 else _PAGE_INCHES / 2
        figure = Figure((width, 0.5 + 2.3 * len(nodes)), dpi=150, layout="constrained")
        panels = figure.subplots(len(nodes), len(kinds), sharex=True, sharey="col", squeeze=False)
        for (row, column), axes in np.ndenumerate(panels):
            node, kind = nodes[row], kinds[column]
            factor, unit = unit_of(kind, peaks[column])
            for sex in (sex for sex in labels if (node, sex) in curves):
                fit, lower, upper = factor * curves[node, sex][:, column]
                axes.fill_between(ages, lower, upper, color=colours[sex], alpha=0.2, linewidth=0)
                axes.plot(ages, fit, color=colours[sex], linewidth=1.4, label=labels[sex])
            if compared is not None:
                first, last = (table[end][compared.rows] for end in ("time_lower", "time_upper"))
                near = np.maximum(first - start - 1, start - last) <= _NEAR_YEARS
                near &= (table.ids("node_id")[compared.rows] == node) & (compared.measures == kind)
                _draw_data(axes, estimates, compared, near & ~compared.held_out, factor, colours)
            for span in _ages_without_data(estimates, ages):
                axes.axvspan(*span, color="0.94", linewidth=0, zorder=0)
            axes.set_title(f"{estimates.places.names[node]}, {start:g}", loc="left", size="medium")
            axes.set_ylabel(
                f"{MEANINGS[kind][0]} (%)" if unit == "%" else f"{MEANINGS[kind][0]}\n({unit})"
            )
        for axes in panels[-1]:
            axes.set(xlabel="Age (years)", xlim=(ages[0], ages[-1]))
            axes.set_ylim(bottom=0)
        if len(labels) > 1:
            panels[0, 0].legend(loc="upper left")
    return figure
