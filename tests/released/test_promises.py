"""The two promises: a release's programs keep working, and its databases open whole."""

import json
import lzma
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import snapshot, sql

import dismod_py

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/script.py"))
DATABASES = ("twenty.db", "nine.db", "tree.db", "life.db")


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    """Its script's functions and its answers, in a folder that holds its databases in `old/`."""
    monkeypatch.chdir(tmp_path)
    Path("old").mkdir()
    for name in DATABASES:
        Path("old", name).write_bytes(lzma.decompress((request.param / f"{name}.xz").read_bytes()))
    answers = json.loads((request.param / "answers.json").read_text("utf-8"))
    return runpy.run_path(str(request.param / "script.py")), answers


def columns(database):
    query = """select m.name, c.name from sqlite_master m, pragma_table_info(m.name) c
        where m.type in ('table', 'view') and m.name not glob 'dismodpy_*'"""
    return set(sql(database, query))


def test_its_program_runs_and_writes_every_column_that_it_did(release):
    script, answers = release
    examples = Path(__file__).parents[2] / "example_db"
    shutil.copy(examples / "example.db", ".")
    shutil.copytree(examples / "population", "population")
    np.testing.assert_allclose(script["main"]()["fit"], answers["fit"], rtol=1e-5)
    for name in DATABASES:
        assert columns(Path("old", name)) <= columns(name)


@pytest.mark.parametrize("name", DATABASES[:3])
def test_its_stored_results_read_the_same_and_without_a_warning(release, name):
    script, answers = release
    database = Path("old", name)
    before = snapshot(database, without=())
    np.testing.assert_allclose(script["stored"](database), answers[name], rtol=1e-6)
    assert "stale" not in [finding.kind for finding in dismod_py.check(database)]
    assert snapshot(database, without=()) == before


def test_its_life_table_is_drawn_and_runs_again(release):
    script, answers = release
    dismod_py.report("old/life.db", "life.html")
    dismod_py.mslt_plot("old/life.db", "life.svg")
    np.testing.assert_allclose(script["gains"]("old/life.db"), answers["life.db"], rtol=1e-9)


def test_its_nine_tables_keep_their_stored_model_and_can_be_estimated(release):
    [(objective,)] = sql("old/nine.db", "select objective from fit_status")
    assert dismod_py.fit("old/nine.db").objective == pytest.approx(objective, abs=1e-4)
    rows = dismod_py.estimate("old/nine.db", draws=20).table(years=2010, ages=[45, 55])
    chosen = "integrand == 'Sincidence' and node == 'Birch' and sex == 0.5"
    assert rows.query(chosen)["fit"].item() == pytest.approx(150e-5 * 1.2 * 2, rel=0.15)
