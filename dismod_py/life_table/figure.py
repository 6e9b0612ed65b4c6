"""One figure of a life table's results: survival, HALYs gained, and prevalence."""

import math
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import UsageError
from dismod_py.files.pdf import STYLE
from dismod_py.files.write import replacing
from dismod_py.life_table.core.frames import Frame

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_SEX_STYLES = ("-", "--", ":", "-.")
_FORMATS = ("png", "pdf", "svg")
_BAU: dict[str, Any] = {"color": "0.25", "linestyle": "--"}


def _band(panel: Axes, x: Floats, y: Floats, lower: Floats, upper: Floats, **style: Any) -> None:
    panel.plot(x, y, linewidth=1.3, marker="o" if len(x) == 1 else "", **style)
    if np.isfinite(lower).any():
        panel.fill_between(x, lower, upper, color=style["color"], alpha=0.18, linewidth=0)


def _select(frame: Frame, **wanted: str) -> dict[str, Floats]:
    own = np.all([frame[column] == value for column, value in wanted.items()], axis=0)
    return {name: values[own] for name, values in frame.columns.items()}


def _summary_panels(panels: list[Axes], summary: Frame, colours: dict[str, str]) -> None:
    survival, by_year, by_cohort = panels
    sexes = sorted(set(filter(None, summary["sex"])))
    for index, (name, colour) in enumerate(colours.items()):
        alive = _select(summary, intervention=name, level="year", measure="population")
        limits = (alive["bau"] + alive[f"gain_{end}"] for end in ("lower", "upper"))
        _band(survival, alive["year"], alive["value"], *limits, color=colour, label=name)
        if index == len(colours) - 1:
            survival.plot(
                alive["year"], alive["bau"], linewidth=1.3, label="Business as usual", **_BAU
            )
        own = _select(summary, intervention=name, level="year", measure="HALY")
        _band(by_year, own["year"], own["gain"], own["gain_lower"], own["gain_upper"], color=colour)
        for k, sex in enumerate(sexes):
            own = _select(summary, intervention=name, level="cohort", measure="HALY", sex=sex)
            style = {
                "color": colour,
                "linestyle": _SEX_STYLES[k % 4],
                "label": "" if index else sex,
            }
            _band(
                by_cohort,
                own["year_of_birth"],
                own["gain"],
                own["gain_lower"],
                own["gain_upper"],
                **style,
            )
    labels = [("Survival", "Year", "People alive"), ("Gain by year", "Year", "HALYs gained")]
    for panel, (title, x, y) in zip(
        panels, [*labels, ("Gain by cohort", "Year of birth", "HALYs gained")], strict=True
    ):
        panel.set(xlabel=x, ylabel=y)
        panel.set_title(title, loc="left", weight="bold")
        if max(map(abs, panel.get_ylim())) >= 10_000:
            panel.yaxis.set_major_formatter(EngFormatter(sep=""))
    by_cohort.legend()


def write(file: str, summary: Frame, prevalence: Frame) -> None:
    kind = Path(file).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise UsageError(f"{file} has no known ending. Use .{', .'.join(_FORMATS)}.")
    names, diseases = (
        list(dict.fromkeys(c)) for c in (summary["intervention"], prevalence["disease"])
    )
    colours = {name: _COLOURS[k % len(_COLOURS)] for k, name in enumerate(names)}
    rows = 1 + math.ceil(len(diseases) / 3)
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(11, 0.6 + 2.7 * rows), layout="constrained")
        panels = [figure.add_subplot(rows, 3, k + 1) for k in range(3 + len(diseases))]
        _summary_panels(panels[:3], summary, colours)
        for panel, disease in zip(panels[3:], diseases, strict=True):
            for name, colour in colours.items():
                own = _select(prevalence, intervention=name, disease=disease)
                _band(
                    panel, own["year"], own["prevalence"], own["lower"], own["upper"], color=colour
                )
            _band(
                panel,
                own["year"],
                own["bau_prevalence"],
                own["bau_lower"],
                own["bau_upper"],
                **_BAU,
            )
            panel.set(xlabel="Year", ylabel="Prevalence", ylim=(0, None))
            panel.set_title(disease, loc="left", weight="bold")
            panel.yaxis.set_major_formatter(PercentFormatter(1.0))
        for panel in panels:
            panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        lines = panels[0].get_lines()
        note = "Bands are 95% intervals" if np.isfinite(summary["gain_lower"]).any() else None
        figure.legend(
            lines, [*names, "Business as usual"], title=note, loc="outside lower center", ncols=4
        )
        with replacing(file) as draft:
            figure.savefig(draft, format=kind, dpi=150)
