"""The tables as SQLAlchemy's MetaData, for those who build databases in Python."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

from dismod_py.storage.schema import INPUTS, Schema, quote

if TYPE_CHECKING:
    import sqlalchemy


def _numbering(schema: Schema) -> Callable[[Any], int]:
    """SQLite would number the rows from 1. A subquery would give all the rows of one statement
    the same id."""
    query = f"select coalesce(max({quote(schema.key)}) + 1, 0) from {quote(schema.name)}"
    of_statement: WeakKeyDictionary[Any, Iterator[int]] = WeakKeyDictionary()

    def next_id(context: Any) -> int:
        if context not in of_statement:
            of_statement[context] = count(context.connection.exec_driver_sql(query).scalar())
        return next(of_statement[context])

    return next_id


def _add_table(metadata: "sqlalchemy.MetaData", schema: Schema) -> None:
    import sqlalchemy

    # dismod_at accepts only these three names of types, so Float will not do.
    types = {"integer": sqlalchemy.INTEGER, "real": sqlalchemy.REAL, "text": sqlalchemy.TEXT}
    key = sqlalchemy.Column(
        schema.key,
        sqlalchemy.INTEGER,
        primary_key=True,
        nullable=True,
        default=_numbering(schema),
    )
    columns: list[sqlalchemy.Column[Any]] = [
        sqlalchemy.Column(
            column.name,
            types[column.type],
            *(
                [sqlalchemy.ForeignKey(f"{column.refers}.{column.refers}_id")]
                if column.refers
                else []
            ),
            unique=column.unique,
            default=column.default,
            comment=column.meaning,
        )
        for column in schema.columns
    ]
    sqlalchemy.Table(schema.name, metadata, key, *columns, comment=schema.meaning)


def sqlalchemy_metadata(nine_tables: bool = False) -> "sqlalchemy.MetaData":
    """The input tables of a model, as a new `sqlalchemy.MetaData`.

    Rows that are inserted without an id are numbered from 0. Add a column for each covariate to
    `data` and `avgint` with `append_column`, before `create_all`.

    Args:
        nine_tables: Give the tables of a short model, in which rows refer to each other by name
            and `init` supplies the priors. The default is dismod_at's twenty tables.

    Returns:
        A `MetaData` with a `Table` for each of them.

    Example:
        >>> metadata = dismod_py.sqlalchemy_metadata(nine_tables=True)
        >>> metadata.tables["node"].columns.keys()
        ['node_id', 'node_name', 'parent']
    """
    import sqlalchemy

    from dismod_py.inputs.nine_tables.schema import NINE

    metadata = sqlalchemy.MetaData()
    for schema in (NINE if nine_tables else INPUTS).values():
        _add_table(metadata, schema)
    return metadata
