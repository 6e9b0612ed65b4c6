"""What a workbook's cells hide from a plain reading."""

import io
import re
import zipfile

import odfdo
import pytest
import xlwt
from sheets import data, workbook

HEADER = ["country", "measure", "age", "year", "mean", "se", "hold_out"]
ROWS = [HEADER, *(["Chad", "prevalence", age, 2000, 0.07, 0.01, 0] for age in (1, 2, 3))]


def with_cell(cell, value):
    return workbook(ROWS, lambda sheet: sheet.__setitem__(cell, value))


def with_stored(book, value):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(rb"<v ?/>|<v></v>", value, source.read(name)))
    return file.getvalue()


@pytest.mark.parametrize("stored", [b"<v />", b"<v></v>", b"", b"<v>0</v>"])
def test_a_formula_that_was_never_calculated_is_refused(load, stored):
    status, _, error = load(with_stored(with_cell("G3", "=1"), stored))
    assert status == 1
    assert "cell G3: hold_out is a formula without a stored value" in error


def test_a_formula_is_read_by_its_stored_value_or_not_at_all(load, path):
    assert load(with_stored(with_cell("G3", "=1"), b"<v>1</v>"))[0] == 0
    assert data(path, "hold_out") == [(0,), (1,), (0,)]
    assert load(with_cell("H3", "=1"))[0] == 0
    assert data(path, "c_column_8") == [(None,)] * 3


@pytest.mark.parametrize("cell", ["A3", "E3", "G3"])
@pytest.mark.parametrize("value", ["#REF!", "#N/A"])
def test_an_error_cell_leaves_its_row_out_with_a_warning(load, path, cell, value):
    status, _, error = load(with_cell(cell, value))
    assert (status, data(path, "age_lower")) == (0, [(1,), (3,)])
    assert f"line 3: {HEADER['ABCDEFG'.index(cell[0])]} is {value}" in error


@pytest.mark.parametrize(("form", "expected"), [("0.0_%", 7e-5), ("0.0%", 0.07), ('0"%"', 7e-4)])
def test_only_a_percent_sign_that_is_shown_is_a_unit(load, path, form, expected):
    def change(sheet):
        sheet["E2"].number_format = sheet["F2"].number_format = form

    assert load(workbook(ROWS[:2], change), "--per", "1000")[0] == 0
    assert data(path, "meas_value") == [(pytest.approx(expected),)]


def test_an_escaped_carriage_return_is_a_blank(load, path):
    assert load(with_cell("A3", "Chad_x000D_\n"))[0] == 0
    assert data(path, "node_name") == [("Chad",)] * 3


def _xlsx():
    def change(sheet):
        sheet.merge_cells("A2:A4")
        sheet.row_dimensions[3].hidden = True
        for row in sheet["E2:F4"]:
            row[0].number_format = row[1].number_format = "0%"

    return workbook(ROWS, change)


def _xls():
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet, percent = book.add_sheet("studies"), xlwt.easyxf(num_format_str="0%")
    sheet.write(0, 0, "country")
    sheet.write_merge(1, 3, 0, 0, "Chad")
    for line, row in enumerate(ROWS):
        for place, value in enumerate(row[1:], 1):
            sheet.write(line, place, value, *([percent] if place in (4, 5) else []))
    sheet.row(2).hidden = True
    book.save(file)
    return file.getvalue()


def _ods():
    document, table, file = odfdo.Document("spreadsheet"), odfdo.Table("studies"), io.BytesIO()
    for line, values in enumerate(ROWS):
        row = odfdo.Row()
        for place, value in enumerate([None, *values[1:]] if line > 1 else values):
            kind = "percentage" if line and place in (4, 5) else None
            row.append_cell(odfdo.Cell(value, cell_type=kind))
        row.append_cell(odfdo.Cell(repeated=1000))
        if line == 2:
            row.set_attribute("table:visibility", "filter")
        table.append_row(row)
    table.set_span("A2:A4")
    table.append_row(odfdo.Row(repeated=1_000_000))
    document.body.clear()
    document.body.append(table)
    document.save(file)
    return file.getvalue()


@pytest.mark.parametrize("saved", [_xlsx, _xls, _ods])
def test_merged_cells_percentages_and_hidden_rows_in_each_format(load, path, saved):
    status, _, error = load(saved(), "--percent")
    assert status == 0
    assert "has hidden rows (line 3)" in error
    assert data(path, "node_name, age_lower, meas_value") == [("Chad", k, 0.07) for k in (1, 2, 3)]
