"""The manual and schema/ keep up with the code."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from generate import nine_table_files, sql_files

import dismod_py
from dismod_py.cascade.tables import CASCADE_TABLES
from dismod_py.cli import help_text
from dismod_py.command_table.catalogue import COMMANDS
from dismod_py.common.names import DENSITY_NAMES, INTEGRAND_NAMES
from dismod_py.inputs.options import OPTION_NAMES
from dismod_py.life_table.core import interventions, scenario
from dismod_py.life_table.mslt_schema import MSLT_TABLES
from dismod_py.storage.schema import TABLES

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("page", "wanted"),
    [
        ("reference/options.md", [f"`{name}`" for name in OPTION_NAMES]),
        ("reference/tables.md", [f"`{name}`" for name in TABLES]),
        ("reference/life-table-reference.md", [f"`{name}`" for name in MSLT_TABLES]),
        ("how-to/cascade.md", [f"`{name}`" for name in CASCADE_TABLES]),
        ("explanation/model.md", [f"`{name}`" for name in (*DENSITY_NAMES, *INTEGRAND_NAMES)]),
        (
            "reference/python.md",
            [f"`{name}" for name in dismod_py.__all__ if name != "create_database"],
        ),
    ],
)
def test_nothing_is_missing_from_the_manual(page, wanted):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    assert [words for words in wanted if words not in text] == []


def test_the_command_reference_is_current():
    written = (ROOT / "docs/reference/commands.md").read_text("utf-8")
    assert written == help_text.reference(COMMANDS), "run `python docs/generate.py`"


def test_there_are_34_options():
    assert len(OPTION_NAMES) == 34


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        text = (page.parent / file if file else page).read_text("utf-8", "replace")
        headings = [re.sub(r"[^\w -]", "", h).lower() for h in re.findall(r"^#+ (.*)", text, re.M)]
        assert not anchor or anchor in [heading.replace(" ", "-") for heading in headings]


def test_schema_folder_is_current_and_is_sql():
    with closing(sqlite3.connect(":memory:")) as connection:
        for name, text in sql_files().items():
            assert (ROOT / "schema" / name).read_text("utf-8") == text, "run `python dev.py schema`"
            connection.executescript(text)
        made = connection.execute("select name from sqlite_master where type = 'table'").fetchall()
    assert made == [(name,) for name in TABLES | MSLT_TABLES | CASCADE_TABLES]


def test_schema_of_nine_tables_is_current():
    for name, text in nine_table_files().items():
        assert (ROOT / "schema" / name).read_text("utf-8") == text, "run `python dev.py schema`"


def test_every_key_of_a_scenario_is_in_the_manual():
    text = (ROOT / "docs/reference/life-table-reference.md").read_text("utf-8")
    modules = (interventions, scenario)
    keys = {
        key for m in modules for name in dir(m) if name.endswith("KEYS") for key in getattr(m, name)
    }
    assert len(keys) > 30
    assert [key for key in keys if not re.search(rf"`[\[a-z.]*\b{key}\b", text)] == []
