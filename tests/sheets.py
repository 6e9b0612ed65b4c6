"""What the tests of `import` share."""

import io

import openpyxl
from support import sql

HEAD = "measure,age,year,mean,se"


def workbook(rows, change=lambda sheet: None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(file)
    return file.getvalue()


def data(path, columns):
    return sql(path, f"select {columns} from data order by data_id")


def lines(*rows):
    """A CSV file of texts, or of tuples of cells."""
    return "\n".join(row if isinstance(row, str) else ",".join(map(str, row)) for row in rows)
