"""The report as one file: its content as JSON, the scripts in `page/` that draw it, and plotly."""

import base64
import json
import math
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from dismod_py.common.arrays import Floats, Records
from dismod_py.files.write import replacing

Content = dict[str, Any]
"""Part of what the page shows. Scripts put its text in text nodes, or escape it for plotly."""

_SCRIPTS = (
    "common",
    "summary",
    "cascade",
    "choosers",
    "estimates",
    "effects",
    "residuals",
    "answer",
    "validation",
    "health",
    "main",
)
_NO_VALUE = 2**16 - 1
_SMALLEST_SHARE = 1e-9
BYTES_PER_CURVE_VALUE = 2 * 4 / 3


def _base64(values: Records, kind: str) -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()


def packed(column: Records, exact: bool = False) -> Content:
    """Numbers as positions in a list, if few are distinct; else in single precision, or `exact`."""
    levels, positions = np.unique(column, return_inverse=True)
    if len(levels) <= min(2**8, len(column) // 3):
        return {"levels": _base64(levels, "<f8"), "positions": _base64(positions, "u1")}
    with np.errstate(over="ignore"):
        if exact and not np.array_equal(column.astype("f4"), column, equal_nan=True):
            return {"doubles": _base64(column, "<f8")}
    return {"singles": _base64(column, "<f4")}


def packed_curves(blocks: Floats) -> Content:
    """From (block, value), in two bytes each, which keep a value to about 0.02%.

    Codes are evenly spaced in asinh(value / s), where s is the block's least magnitude above zero,
    but at least a billionth of its greatest. That is a log scale with room for zero and below.
    """
    sizes = np.abs(blocks)
    least = np.min(sizes, axis=1, where=sizes > 0, initial=np.inf)
    scale = np.maximum(least, _SMALLEST_SHARE * np.fmax.reduce(sizes, axis=1, initial=0.0))
    scale[np.isinf(scale)] = 1.0
    bent = np.arcsinh(blocks / scale[:, None])
    low, high = np.fmin.reduce(bent, axis=1), np.fmax.reduce(bent, axis=1)
    step = np.where(high > low, (high - low) / (_NO_VALUE - 1), 1.0)
    codes = np.nan_to_num(np.rint((bent - low[:, None]) / step[:, None]), nan=_NO_VALUE)
    scales = np.column_stack([scale, low, step])
    return {"codes": _base64(codes, "<u2"), "scales": _base64(scales, "<f8")}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def render(content: Content) -> bytes:
    folder = files(__package__) / "page"
    # With no "<" in the JSON, no name can end its script element.
    text = json.dumps(_plain(content), separators=(",", ":"), ensure_ascii=False)
    page = Template((folder / "report.html").read_text("utf-8")).substitute(
        style=(folder / "report.css").read_text("utf-8"),
        content=text.replace("<", "\\u003c"),
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        script="\n".join((folder / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    )
    return page.encode("utf-8", "replace")


def write(file: str, content: Content) -> int:
    """Returns the size in bytes."""
    with replacing(file) as draft:
        return draft.write_bytes(render(content))
