"""Multi-page PDFs in one style. They need no screen, and leave matplotlib's settings alone."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from dismod_py.common.arrays import Floats
from dismod_py.files.write import replacing

_HOUSE_STYLE: Any = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # text that journals can edit
    "text.parse_math": False,  # a $ in a name is a dollar sign
}
# Every setting is given, since one of the user's, such as use_mathtext, can garble our labels.
STYLE: Any = {
    name: value for name, value in matplotlib.rcParamsDefault.items() if "backend" not in name
} | _HOUSE_STYLE

NewPage = Callable[[str, int], tuple[Figure, list[Axes]]]
"""From a subject and a number of panels, which share their x axis."""


@contextmanager
def document(pdf_file: str, title: str | None) -> Iterator[NewPage]:
    figures: list[Figure] = []

    def new_page(subject: str, panels: int) -> tuple[Figure, list[Axes]]:
        figures.append(Figure(figsize=(7.0, 2.4 + 1.9 * panels), layout="constrained"))
        axes = list(figures[-1].subplots(panels, sharex=True, squeeze=False)[:, 0])
        axes[0].set_title(f"{title}: {subject}" if title else subject, loc="left", weight="bold")
        return figures[-1], axes

    with matplotlib.rc_context(STYLE):
        yield new_page
        if not figures:
            new_page("nothing to plot", 1)[1][0].set_axis_off()
        # In memory first: if a write fails, matplotlib raises another error as it closes the file.
        with PdfPages(pages := io.BytesIO(), metadata={"CreationDate": None}) as pdf:
            for figure in figures:
                pdf.savefig(figure)
    with replacing(pdf_file) as draft:
        draft.write_bytes(pages.getvalue())


def use_log_scale(axes: Axes, values: Floats) -> None:
    """With plain numbers as labels, enough of them even on a short axis. Needs a positive value."""
    low, high = float(np.min(values[values > 0])), float(np.max(values))
    margin = max((high / low) ** 0.06, 1.1)
    axes.set_yscale("log", nonpositive="mask")
    axes.set_ylim(low / margin, high * margin)
    span = high / low * margin**2
    subs = (1,) if span > 2000 else (1, 2, 5) if span > 8 else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axes.yaxis.set_major_locator(LogLocator(subs=subs))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
