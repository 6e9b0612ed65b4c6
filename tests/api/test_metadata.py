"""Databases that are built, and named, with SQLAlchemy."""

import pytest
import sqlalchemy
from support import snapshot, sql

import dismod_py


@pytest.fixture
def engine(path):
    engine = sqlalchemy.create_engine(f"sqlite:///{path}")
    yield engine
    engine.dispose()


def test_twenty_tables_built_without_ids_give_the_same_fit(engine, path, tmp_path, _fitted):
    source = sqlalchemy.create_engine(f"sqlite:///{_fitted}")
    metadata, written = dismod_py.sqlalchemy_metadata(), sqlalchemy.MetaData()
    written.reflect(source, only=list(metadata.tables))
    for name in ("data", "avgint"):
        for column in written.tables[name].columns.keys():  # noqa: SIM118
            if column.startswith("x_"):
                metadata.tables[name].append_column(sqlalchemy.Column(column, sqlalchemy.REAL))
    metadata.create_all(engine)
    with source.connect() as reading, engine.begin() as writing:
        for name, table in metadata.tables.items():
            wanted = set(table.columns.keys()) - {f"{name}_id"}
            rows = reading.execute(written.tables[name].select()).mappings()
            if kept := [{key: row[key] for key in wanted if key in row} for row in rows]:
                writing.execute(table.insert(), kept)
    source.dispose()
    assert dismod_py.fit(engine).converged
    assert snapshot(path)["fit_var"] == snapshot(_fitted)["fit_var"]
    types = sql(path, "select distinct lower(type) from pragma_table_info('prior')")
    assert sorted(types) == [("integer",), ("real",), ("text",)]


@pytest.mark.filterwarnings("ignore::dismod_py.DismodWarning")
def test_nine_tables_are_fitted_through_an_engine_or_a_url(engine):
    metadata = dismod_py.sqlalchemy_metadata(nine_tables=True)
    metadata.create_all(engine)
    row = {"integrand_name": "Sincidence", "node_name": "w", "meas_value": 0.01, "meas_std": 1e-4}
    row |= {"age_lower": 40, "age_upper": 40, "time_lower": 2000, "time_upper": 2000}
    with engine.begin() as connection:
        connection.execute(metadata.tables["node"].insert(), [{"node_name": "w"}])
        connection.execute(metadata.tables["rate"].insert(), [{"rate_name": "iota"}])
        connection.execute(metadata.tables["data"].insert(), [row])
    assert dismod_py.fit(engine).converged
    dismod_py.set_avgint(engine.url)
    [value] = dismod_py.predict(str(engine.url)).avg_integrand
    assert value == pytest.approx(0.01, rel=0.01)


@pytest.mark.parametrize(
    ("database", "said"),
    [("sqlite://", "in memory"), ("postgresql://me:secret@h/db", "postgresql"), (3, "no path")],
)
def test_what_is_no_sqlite_file_is_refused(database, said):
    with pytest.raises(dismod_py.UsageError, match=said) as refusal:
        dismod_py.init(database)
    assert "secret" not in str(refusal.value)


def test_rows_are_numbered_from_zero_however_they_are_inserted(engine, path):
    age = dismod_py.sqlalchemy_metadata().tables["age"]
    age.create(engine)
    with engine.begin() as connection:
        connection.execute(age.insert().values([{"age": 0}, {"age": 10}]))
        connection.execute(age.insert().returning(age.c.age_id), [{"age": 20}, {"age": 30}])
        connection.execute(age.insert(), [{"age": 40}, {"age": 50}])
        assert connection.execute(age.insert().values(age=60)).inserted_primary_key == (6,)
    assert sql(path, "select age_id, age from age") == [(k, 10 * k) for k in range(7)]
