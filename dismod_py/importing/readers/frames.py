"""Data frames, and the files that hold one: Stata's, Parquet and R's."""

import datetime
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np

from dismod_py.common.errors import InputError, UsageError
from dismod_py.files.read_csv import Score, Sheet, without_blank_rows
from dismod_py.files.text_column import TextColumn, trimmed
from dismod_py.importing.problems import check_rows, chosen_table
from dismod_py.importing.vocabulary import RATE_HEADINGS, measure_column, names_a_unit, plain


def text_of(value: Any) -> str:
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, bytes):
        value = value.decode("utf-8", "replace")
    return "" if value is None else trimmed(unicodedata.normalize("NFC", str(value)))


def _column(series: Any) -> TextColumn:
    try:
        # True and 1 are equal, and must not become one value.
        mixed = series.dtype == object
        codes, values = (series.map(text_of, na_action="ignore") if mixed else series).factorize()
    except (TypeError, NotImplementedError):  # cells that hold lists
        codes, values = series.astype(str).factorize()
    numbers = np.asarray(values)
    if numbers.dtype == np.float32:  # as it was typed: 0.1, and not 0.10000000149
        texts = numbers.astype(str).tolist()
    else:
        texts = list(map(repr if numbers.dtype.kind in "fiu" else text_of, values.tolist()))
    return TextColumn.coded(["", *texts], codes + 1)


def read_frame(path: Path, frame: Any, first_line: int = 1) -> Sheet:
    """Stata and R number their rows from 1, and pandas from 0."""
    check_rows(path, len(frame))
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    columns = [_column(frame.iloc[:, place]) for place in range(frame.shape[1])]
    lines, columns = without_blank_rows(np.arange(len(frame)) + first_line, columns)
    return Sheet(path, list(map(text_of, frame.columns)), columns, lines)


def read_stata(path: Path) -> Sheet:
    """A value's label stands for it, as 'female' for 2. Years stay numbers, even as dates."""
    import pandas as pd

    frame = pd.read_stata(path, convert_dates=False, convert_categoricals=False)
    with pd.read_stata(path, iterator=True) as reader:
        labelled, described = bool(reader.value_labels()), reader.variable_labels()
    for name in frame.columns if labelled else ():
        if frame[name].dtype.kind in "iuf":
            try:
                frame[name] = pd.read_stata(path, columns=[name], convert_dates=False)[name]
            except ValueError:
                raise InputError(
                    f"{path}: two values of {name} have one label. Use Stata's `decode` on it."
                ) from None
    sheet = read_frame(path, frame)
    # A variable's label may name the unit of the values, as the title of a table does.
    values = (name for name in described if measure_column(name) or plain(name) in RATE_HEADINGS)
    sheet.title = " ".join(filter(names_a_unit, (described[name] for name in values)))
    return sheet


def read_parquet(path: Path) -> Sheet:
    try:
        from pyarrow import parquet
    except ImportError:
        raise UsageError(
            f"{path} is a Parquet file. To read it, run: pip install 'dismodpy[parquet]'"
        ) from None
    with parquet.ParquetFile(path) as file:
        check_rows(path, file.metadata.num_rows)
        return read_frame(path, file.read().to_pandas())


def read_r(path: Path, name: str | None, score: Score) -> Sheet:
    import pandas as pd
    import rdata

    content = rdata.read_rds(path, default_encoding="utf-8")  # which reads .rda files too
    objects = content if isinstance(content, dict) else {path.stem: content}
    tables = {str(key): table for key, table in objects.items() if isinstance(table, pd.DataFrame)}
    if not tables:
        raise InputError(f"{path} has no data frame. Save one in R, with saveRDS().")
    title = chosen_table(path, list(tables), name, lambda key: score(list(map(str, tables[key]))))
    sheet = read_frame(path, tables[title])
    sheet.name = title
    return sheet
