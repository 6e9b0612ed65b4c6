"""Functions of age and time: a line for each time against age, then for each age against time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import matplotlib
import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import UsageError
from dismod_py.files.pdf import NewPage, document, use_log_scale

_LINES_PER_PAGE = 13
_LOWEST_SHOWN = 1e-6  # of the largest value, a line runs off the axis below that
_MEANINGS = {
    "pini": "Prevalence at birth",
    "iota": "Incidence per year",
    "rho": "Remission per year",
    "chi": "Excess mortality per year",
    "omega": "Other mortality per year",
}


@dataclass(frozen=True)
class Surface:
    name: str
    ages: Floats
    times: Floats
    values: Floats  # (age, time)
    std: Floats | None


def from_points(name: str, points: Sequence[Mapping[str, float]]) -> Surface:
    keys = [
        "age",
        "time",
        "value",
        *(["std"] if points and points[0].get("std") is not None else []),
    ]
    if not all(key in point for point in points for key in keys):
        raise UsageError(f"A point of {name!r} lacks one of the keys {', '.join(keys)}. Add it.")
    table = np.array(sorted([float(point[key]) for key in keys] for point in points)).reshape(
        -1, len(keys)
    )
    ages, times = np.unique(table[:, 0]), np.unique(table[:, 1])
    if not 0 < len(points) == len(ages) * len(times) == len(np.unique(table[:, :2], axis=0)):
        raise UsageError(
            f"The points of {name!r} must cover a rectangle of ages and times, once each."
        )
    if not (table[:, 2:] > 0).any(axis=0).all():
        raise UsageError(f"The largest value, and std, of {name!r} must be above 0 for a log axis.")
    values, *std = table[:, 2:].T.reshape(-1, len(ages), len(times))
    return Surface(name, ages, times, values, std[0] if std else None)


def _pages(new_page: NewPage, surface: Surface, against_age: bool) -> None:
    x, lines = (surface.ages, surface.times) if against_age else (surface.times, surface.ages)
    panels = [(_MEANINGS.get(surface.name, surface.name), surface.values)]
    panels += [] if surface.std is None else [("Standard deviation", surface.std)]
    for chosen in np.array_split(np.arange(len(lines)), math.ceil(len(lines) / _LINES_PER_PAGE)):
        figure, axes = new_page(surface.name, len(panels))
        colours = matplotlib.colormaps["viridis"](np.linspace(0.0, 0.9, len(chosen)))
        for panel, (label, values) in zip(axes, panels, strict=True):
            shown = (values.T if against_age else values)[chosen]
            finite = shown[np.isfinite(shown)]
            if (finite > 0).any():
                use_log_scale(panel, finite[finite >= _LOWEST_SHOWN * finite.max()])
            for line, y, colour in zip(lines[chosen], shown, colours, strict=True):
                marker = "o" if len(x) <= 30 else ""
                panel.plot(x, y, color=colour, marker=marker, markersize=3, label=f"{line:g}")
            panel.set_ylabel(label)
        axes[-1].set_xlabel("Age" if against_age else "Time")
        legend = axes[0].get_legend_handles_labels()
        figure.legend(*legend, title="Time" if against_age else "Age", loc="outside right center")


def write(pdf_file: str, title: str | None, surfaces: Sequence[Surface]) -> None:
    with document(pdf_file, title) as new_page:
        for surface in surfaces:
            if len(surface.ages) > 1 or len(surface.times) == 1:
                _pages(new_page, surface, against_age=True)
            if len(surface.times) > 1:
                _pages(new_page, surface, against_age=False)
