"""Quotes, line numbers and long columns of CSV files."""

import numpy as np
import pytest

from dismod_py import DismodError
from dismod_py.files.read_csv import read_sheet

HEADERS = {"last": "age,rate,source", "middle": "age,source,rate", "first": "source,age,rate"}


def sheet_of(tmp_path, header, sources, end="\n"):
    rows = [header.replace("age", str(k)).replace("rate", "0.5") for k in range(len(sources))]
    rows = [row.replace("source", source) for row, source in zip(rows, sources, strict=True)]
    (file := tmp_path / "f.csv").write_bytes(end.join([header, *rows, ""]).encode())
    return read_sheet(file, ["age"])


@pytest.mark.parametrize("header", HEADERS.values())
@pytest.mark.parametrize(
    "sources",
    [
        ["a", '"never closed', "c", "d"],
        ["a", '"', '"', "d"],
        ["a", '"', "c", "d", '"', "f"],
        ["a", '"never closed', "c", '"quoted, as it should be"'],
        ["a", '"never closed', *["c"] * 20_000],
    ],
)
def test_a_quote_that_swallows_rows_is_refused_at_its_line(tmp_path, header, sources):
    with pytest.raises(DismodError, match="line 3: a quote"):
        sheet_of(tmp_path, header, sources)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("header", HEADERS.values())
def test_a_note_of_several_lines_is_one_cell(tmp_path, header, end):
    note = f"Lee,{end}Ito, Okoye, and others, 2012"
    sheet = sheet_of(tmp_path, header, ["a", f'"{note}"', '5" tall'], end)
    assert sheet.cells(sheet.place("source")) == ["a", note, '5" tall']
    assert sheet.lines.tolist() == [2, 3, 5]


def test_a_long_column_of_distinct_numbers_keeps_every_cell(tmp_path):
    values = np.random.default_rng(0).random(70_000)
    cells = [f" {value!r}" if k % 999 else f"{value!r} " for k, value in enumerate(values.tolist())]
    sheet = sheet_of(tmp_path, "age,source", cells)
    assert np.array_equal(sheet.plain_numbers(1)[sheet.columns[1].codes], values)
    assert (sheet.text(69_999, "age"), sheet.line(69_999)) == ("69999", 70_001)
