"""The manual and schema/ keep up with the code."""

import re
import shlex
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import reference_pages
import transcripts
from generate import nine_table_files, sql_files

import dismod_py
from dismod_py.cascade.tables import CASCADE_TABLES
from dismod_py.cli.help_text import PROGRAM_FLAGS
from dismod_py.command_table import grammar
from dismod_py.command_table.catalogue import COMMANDS
from dismod_py.command_table.entry import Group
from dismod_py.common.names import DENSITY_NAMES, INTEGRAND_NAMES
from dismod_py.crossval.results import VALIDATE_TABLES
from dismod_py.hierarchy.tables import ESTIMATE_TABLES
from dismod_py.inputs.options import OPTION_NAMES
from dismod_py.life_table.core import interventions, scenario
from dismod_py.life_table.mslt_schema import MSLT_TABLES
from dismod_py.storage.schema import TABLES

ROOT = Path(__file__).parents[1]
GENERATED = {ROOT / "docs/reference" / name: text for name, text in reference_pages.pages().items()}
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
WRITTEN = {page: page.read_text("utf-8") for page in PAGES if page not in GENERATED}
MANUAL = "\n".join(text for page, text in WRITTEN.items() if page.parent != ROOT)
RARE = (Group.ADVANCED, Group.TOOLS)


def commands_in_examples(text):
    """The words of each command on a line that starts with `dismodpy DATABASE`."""
    lines = re.findall(r"^(?:\$ |    )?dismodpy \S+\.\w+ ((?:.*\\\n)*.*)", text, re.M)
    parts = [part for line in lines for part in line.replace("\\\n", " ").split(" + ")]
    return [shlex.split(part, comments=True) for part in parts]


def untaught(text):
    """A main command needs an example; a rare one, or a main one's variant, at least a mention."""
    shown = {grammar.named_by(words, COMMANDS).name for words in commands_in_examples(text)}
    mentioned = {
        name
        for name, command in COMMANDS.items()
        if (command.group in RARE or name in ("expand", "set option"))
        and re.search(rf"`(dismodpy \S+ )?{name}[` ]", text)
    }
    return set(COMMANDS) - shown - mentioned


def test_every_command_is_taught_outside_the_generated_reference():
    assert untaught(MANUAL) == set()


@pytest.mark.parametrize("name", ["fit", "estimate", "mslt run", "depend"])
def test_a_command_that_is_deleted_from_the_manual_is_missed(name):
    without = re.sub(rf"(?<=[` ]){name}\b", "check", MANUAL)
    assert name in untaught(without)


def test_every_example_of_a_command_has_valid_words():
    for words in commands_in_examples("\n".join(WRITTEN.values())):
        assert grammar.Typed.parse(words, COMMANDS).command.name.split()[0] == words[0]


def test_every_flag_that_the_manual_names_exists():
    flags = {flag.name for command in COMMANDS.values() for flag in command.flags}
    of_benchmarks = re.findall(
        r'"(--[a-z-]+)"', "".join(map(Path.read_text, ROOT.glob("benchmarks/*.py")))
    )
    known = {*flags, *of_benchmarks, *(flag.name for flag in PROGRAM_FLAGS)}
    assert set(re.findall(r"`(--[a-z-]+)", MANUAL)) - known == set()


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("reference/options.md", OPTION_NAMES),
        ("explanation/model.md", (*DENSITY_NAMES, *INTEGRAND_NAMES)),
        ("reference/tables.md", TABLES),
    ],
)
def test_nothing_is_missing_from_a_page(page, names):
    assert [name for name in names if f"`{name}`" not in WRITTEN[ROOT / "docs" / page]] == []


@pytest.mark.parametrize("page", GENERATED, ids=lambda page: page.name)
def test_the_generated_reference_is_current(page):
    assert page.read_text("utf-8") == GENERATED[page], "run `python dev.py docs`"


def test_the_reference_has_every_table_and_public_name():
    sql = "".join((sql_files() | nine_table_files()).values())
    functions = [name for name in dismod_py.__all__ if callable(getattr(dismod_py, name))]
    for page, names in (
        ("schema", re.findall(r"create table `(\w+)`", sql)),
        ("functions", functions),
    ):
        headings = re.findall(r"^### (\w+)", GENERATED[ROOT / f"docs/reference/{page}.md"], re.M)
        assert set(headings) == set(names)


def test_the_manual_stays_short():
    """Examples and their output count; a table's bars and other bare punctuation do not."""
    words = [word for word in MANUAL.split() if re.search(r"\w", word)]
    assert len(words) < 25_000


def test_the_changelog_begins_with_this_version():
    assert re.findall(r"^## (.*)", WRITTEN[ROOT / "CHANGELOG.md"], re.M)[0] == dismod_py.__version__


@pytest.mark.parametrize("page", transcripts.pages(), ids=lambda page: page.name)
def test_a_page_shows_the_output_of_its_examples(page, tmp_path):
    renewed = transcripts.run(WRITTEN[page], tmp_path)
    if not transcripts.agree(WRITTEN[page], renewed):
        assert WRITTEN[page] == renewed, "run `python dev.py refresh`, and read what changes"
    for name, source in transcripts.pictures(renewed, tmp_path).items():
        assert source.exists(), f"no example makes the picture {name}"


def test_every_tutorial_is_run_and_has_a_picture():
    tutorials = set(ROOT.glob("docs/tutorials/*.md"))
    assert len(tutorials) == 4
    assert tutorials <= set(transcripts.pages())
    assert all(transcripts.pictures(WRITTEN[page], ROOT) for page in tutorials)


@pytest.mark.parametrize(
    ("given", "agrees"),
    [
        ("212 rows in 9.5 s:\n  ratio 0.561, 47,900 cases", True),
        ("211 rows in 1.3 s: ratio 0.555, 47,270 cases", False),
        ("212 rows in 1.3 s: ratio 0.655, 47,270 cases", False),
        ("212 rows in 1.3 s: ratio 0.555, 57,270 cases", False),
        ("212 rows in 1.3 s: ratio 0.555, 47,270 deaths", False),
        ("212 rows in 1.3 s: ratio 0.555, 47,270 cases\nwarning", False),
    ],
)
def test_output_is_out_of_date_if_words_counts_or_results_change(given, agrees):
    assert transcripts.agree("212 rows in 1.3 s: ratio 0.555, 47,270 cases", given) == agrees


def test_there_are_34_options():
    assert len(OPTION_NAMES) == 34


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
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
    tables = TABLES | MSLT_TABLES | CASCADE_TABLES | ESTIMATE_TABLES | VALIDATE_TABLES
    assert made == [(name,) for name in tables]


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
