"""`mslt plot`: one figure of a life table's results."""

import math
import textwrap
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from dismod_py.common.errors import Fault, InputError, UsageError
from dismod_py.files.pdf import STYLE
from dismod_py.files.write import replacing
from dismod_py.life_table.core.input_frames import Frame
from dismod_py.life_table.stored_frames import read_frame, select
from dismod_py.workspace.session import Session

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_SEX_STYLES = ("-", "--", ":", "-.")
_FORMATS = ("png", "pdf", "svg")
_BAU: dict[str, Any] = {"color": "0.25", "linestyle": "--"}
_GAIN = ("gain", "gain_lower", "gain_upper")
_LABEL_WIDTH, _TITLE_WIDTH = 20, 26  # in letters
_UNITS = ((1e12, "tn"), (1e9, "bn"), (1e6, "M"), (1e3, "k"))
_TABLES = ("summary", "prevalence", "averted", "attributable", "acceptability", "run")


def _distinct(frame: Frame, column: str) -> list[str]:
    return [name for name in dict.fromkeys(frame[column].tolist()) if name]


def _wrapped(text: str, width: int) -> str:
    """On two lines at most."""
    return textwrap.fill(text, width, max_lines=2, placeholder="\N{HORIZONTAL ELLIPSIS}")


def _abridged(value: float, _position: int) -> str:
    size, suffix = next((unit for unit in _UNITS if abs(value) >= unit[0]), (1.0, ""))
    return f"{value / size:g}{suffix}".replace("-", "\N{MINUS SIGN}")


def _line(panel: Axes, rows: Frame, x: str, columns: tuple[str, ...], **style: Any) -> None:
    """`columns` are the central value, and perhaps the limits of its band."""
    y, *limits = (rows[name] for name in columns)
    panel.plot(rows[x], y, linewidth=1.3, marker="o" if len(rows) == 1 else "", **style)
    if limits and np.isfinite(limits[0]).any():
        panel.fill_between(
            rows[x], limits[0], limits[1], color=style["color"], alpha=0.18, linewidth=0
        )


def _bars(panel: Axes, sets: list[tuple[Frame, str]], by: str, columns: tuple[str, ...]) -> None:
    """For each name in the column `by`, a bar from each set of rows, in its colour."""
    names = list(dict.fromkeys(name for rows, _ in sets for name in rows[by]))
    height = 0.8 / len(sets)
    for k, (rows, colour) in enumerate(sets):
        places = np.array([names.index(name) for name in rows[by]]) - 0.4 + (k + 0.5) * height
        value, lower, upper = (rows[name] for name in columns)
        panel.barh(places, value, height, color=colour, alpha=0.8)
        panel.hlines(places, lower, upper, color="0.15", linewidth=0.9)
    labels = [_wrapped(name, _LABEL_WIDTH) for name in names]
    lines = len(names) * (2 if "\n" in "".join(labels) else 1)
    panel.set_yticks(range(len(names)), labels, fontsize=min(8.0, 120 / max(lines, 1)))
    panel.set_ylim(len(names) - 0.4, -0.6)
    panel.grid(False, axis="y")
    panel.axvline(0, color="0.4", linewidth=0.6)


def _label(panel: Axes, title: str, x: str, y: str = "") -> None:
    panel.set(xlabel=x, ylabel=y)
    panel.set_title(_wrapped(title, _TITLE_WIDTH), loc="left", weight="bold")
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=x.startswith("Year"), steps=[1, 2, 5]))
    for axis, limits in ((panel.xaxis, panel.get_xlim()), (panel.yaxis, panel.get_ylim())):
        if max(map(abs, limits)) >= 10_000:
            axis.set_major_formatter(FuncFormatter(_abridged))


class _Panels:
    def __init__(self, tables: dict[str, Frame]) -> None:
        self._tables, self._summary = tables, tables["summary"]
        names = _distinct(self._summary, "intervention")
        self.colours = {name: _COLOURS[k % len(_COLOURS)] for k, name in enumerate(names)}

    def _each(self, table: str, **wanted: str | None) -> list[tuple[Frame, str]]:
        """Each intervention's rows, and its colour."""
        rows = select(self._tables[table], **wanted)
        return [(select(rows, intervention=name), hue) for name, hue in self.colours.items()]

    def _survival(self, panel: Axes) -> None:
        for rows, colour in self._each("summary", level="year", measure="population"):
            limits = {end: rows["bau"] + rows[f"gain_{end}"] for end in ("lower", "upper")}
            _line(panel, rows.with_columns(**limits), "year", ("value", *limits), color=colour)
        _line(panel, rows, "year", ("bau",), **_BAU)
        _label(panel, "Survival", "Year", "People alive")

    def _by_year(self, measure: str, title: str, unit: str, panel: Axes) -> None:
        for rows, colour in self._each("summary", level="year", measure=measure):
            _line(panel, rows, "year", _GAIN, color=colour)
        _label(panel, title, "Year", unit)

    def _by_cohort(self, stratum: str | None, panel: Axes) -> None:
        sexes = sorted(_distinct(self._summary, "sex"))
        for k, sex in enumerate(sexes):
            style = {"linestyle": _SEX_STYLES[k % len(_SEX_STYLES)]}
            panel.plot([], [], color="0.25", label=sex, linestyle=style["linestyle"])
            wanted = {"level": "cohort", "measure": "HALY", "sex": sex, "stratum": stratum}
            for rows, colour in self._each("summary", **wanted):
                _line(panel, rows, "year_of_birth", _GAIN, color=colour, **style)
        panel.legend()
        title = f"By cohort: {stratum}" if stratum else "Gain by cohort"
        _label(panel, title, "Year of birth", "HALYs gained")

    def _by_stratum(self, panel: Axes) -> None:
        _bars(panel, self._each("summary", level="stratum", measure="HALY"), "stratum", _GAIN)
        _label(panel, "Gain by stratum", "HALYs gained")

    def _averted(self, measure: str, panel: Axes) -> None:
        sets = self._each("averted", level="overall", measure=measure)
        _bars(panel, sets, "disease", ("averted", "lower", "upper"))
        _label(panel, f"{measure.capitalize()} averted", "Over the whole run")

    def _attributable(self, risk: str, panel: Axes) -> None:
        rows = select(self._tables["attributable"], level="overall", risk_factor=risk)
        first = np.sort(np.unique(rows["disease"].astype(str), return_index=True)[1])
        _bars(panel, [(rows.take(first), "0.6")], "disease", ("fraction", "lower", "upper"))
        _label(panel, f"Attributable to {risk}", "Proportion in the first year")
        panel.xaxis.set_major_formatter(PercentFormatter(1.0))

    def _acceptability(self, panel: Axes) -> None:
        for rows, colour in self._each("acceptability"):
            _line(panel, rows, "threshold", ("probability",), color=colour)
        for threshold in self._tables["run"]["threshold"]:
            if not math.isnan(threshold):
                panel.axvline(threshold, color="0.4", linewidth=0.8, linestyle=":")
        panel.set_ylim(-0.03, 1.03)
        _label(panel, "Acceptability", "Value of a HALY", "Chance of being cost-effective")
        panel.yaxis.set_major_formatter(PercentFormatter(1.0))

    def _prevalence(self, disease: str, panel: Axes) -> None:
        for rows, colour in self._each("prevalence", disease=disease, stratum=None):
            _line(panel, rows, "year", ("prevalence", "lower", "upper"), color=colour)
        _line(panel, rows, "year", ("bau_prevalence", "bau_lower", "bau_upper"), **_BAU)
        panel.set_ylim(0, None)
        _label(panel, disease, "Year", "Prevalence")
        panel.yaxis.set_major_formatter(PercentFormatter(1.0))

    def __iter__(self) -> Iterator[Callable[[Axes], None]]:
        """A function that draws each panel for which there are results."""
        tables, strata = self._tables, _distinct(self._summary, "stratum")
        yield self._survival
        yield partial(self._by_year, "HALY", "Gain by year", "HALYs gained")
        if strata:
            yield self._by_stratum
        yield from (partial(self._by_cohort, stratum) for stratum in strata or [""])
        for measure in ("cases", "deaths"):
            if measure in tables["averted"]["measure"]:
                yield partial(self._averted, measure)
        for measure, title in (("cost", "Cost by year"), ("disease_cost", "Disease cost by year")):
            if measure in self._summary["measure"]:
                yield partial(self._by_year, measure, title, "Change, not discounted")
        if len(tables["acceptability"]):
            yield self._acceptability
        for risk in _distinct(tables["attributable"], "risk_factor"):
            yield partial(self._attributable, risk)
        for disease in _distinct(tables["prevalence"], "disease"):
            yield partial(self._prevalence, disease)


def plot(session: Session, file: str) -> None:
    with session.reading():
        tables = {name: read_frame(session, f"mslt_{name}") for name in _TABLES}
    if not len(tables["summary"]):
        message = "There are no results to plot. Run `mslt run` first."
        raise InputError(Fault(message, "mslt_summary"))
    kind = Path(file).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise UsageError(f"{file} has no known ending. Use .{', .'.join(_FORMATS)}.")
    panels = _Panels(tables)
    rows = math.ceil(len(list(panels)) / 3)
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(12, 0.6 + 2.7 * rows), layout="constrained")
        for k, draw in enumerate(panels):
            draw(figure.add_subplot(rows, 3, k + 1))
        lines = [Line2D([], [], color=colour) for colour in panels.colours.values()]
        drawn = np.isfinite(tables["summary"]["gain_lower"]).any()
        figure.legend(
            [*lines, Line2D([], [], **_BAU)],
            [*panels.colours, "Business as usual"],
            title="Bands and whiskers are 95% intervals" if drawn else None,
            loc="outside lower center",
            ncols=4,
        )
        with replacing(file) as draft:
            figure.savefig(draft, format=kind, dpi=150)
