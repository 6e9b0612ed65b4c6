"""Measurements, model values and residuals, against the row, the age and the time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from dismod_py.common.arrays import Bools, Floats
from dismod_py.files.pdf import document, use_log_scale

_VALUE_RANGE = 1e3  # either way from the median
_RESIDUAL_RANGE = 4.0  # times their root mean square


@dataclass(frozen=True)
class DataFit:
    name: str
    data_id: Floats
    age: Floats
    time: Floats
    measured: Floats
    model: Floats
    residual: Floats
    held_out: Bools


def _scatter(
    panel: Axes, x: Floats, y: Floats, limits: tuple[float, float], held_out: Bools
) -> None:
    shown = np.clip(y, *limits)
    clipped = (y < limits[0]) | (y > limits[1])
    size = float(np.clip(3000 / len(x), 2, 14))
    kinds = [
        ("fitted", ~held_out & ~clipped, "o", "#0072B2"),
        ("held out", held_out & ~clipped, "s", "#E69F00"),
        ("beyond the axis", clipped, "X", "#D55E00"),
    ]
    for label, chosen, marker, colour in kinds:
        if chosen.any():
            # Thousands of points as vectors make a page slow to open.
            many = len(x) > 5000
            panel.scatter(
                x[chosen],
                shown[chosen],
                size,
                colour,
                marker=marker,
                linewidths=0,
                alpha=0.7,
                label=label,
                rasterized=many,
            )


def write(pdf_file: str, title: str | None, fits: Sequence[DataFit]) -> None:
    with document(pdf_file, title) as new_page:
        for fit in fits:
            positive = fit.measured[fit.measured > 0]
            middle = float(np.median(positive)) if len(positive) else 1.0
            limits = (
                (middle / _VALUE_RANGE, middle * _VALUE_RANGE)
                if len(positive)
                else (-np.inf, np.inf)
            )
            reach = _RESIDUAL_RANGE * float(np.sqrt(np.mean(np.nan_to_num(fit.residual) ** 2)))
            for label, x in [("data_id", fit.data_id), ("Age", fit.age), ("Time", fit.time)]:
                figure, panels = new_page(fit.name, 3)
                for panel, values in zip(panels, (fit.measured, fit.model), strict=False):
                    if len(positive):
                        use_log_scale(panel, np.clip([fit.measured, fit.model], *limits))
                    _scatter(panel, x, values, limits, fit.held_out)
                panels[2].axhline(0.0, color="0.3", linewidth=0.8)
                _scatter(panels[2], x, fit.residual, (-reach, reach), fit.held_out)
                for panel, name in zip(
                    panels, ("Measured", "Model", "Weighted residual"), strict=True
                ):
                    panel.set_ylabel(name)
                panels[2].set_xlabel(label)
                figure.align_ylabels()
                marks = {
                    k: h
                    for p in panels
                    for h, k in zip(*p.get_legend_handles_labels(), strict=True)
                }
                if len(marks) > 1:
                    figure.legend(
                        marks.values(), marks, loc="outside lower center", ncols=3, markerscale=2
                    )
