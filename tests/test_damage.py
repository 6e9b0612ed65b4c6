"""Whatever is done to a database, a command gives a sound result or says where the fault is."""

import faulthandler
import io
import os
import random
import re
import shutil
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import pytest
import workload
from damage import damage
from mixed import mixed_model
from workload import CREATING, LINES, database_of, is_slow

from dismod_py.cascade.tables import CASCADE_TABLES
from dismod_py.cli.program import main
from dismod_py.crossval.results import VALIDATE_TABLES
from dismod_py.hierarchy.tables import ESTIMATE_TABLES
from dismod_py.inputs.nine_tables.schema import BACKGROUND, NINE
from dismod_py.life_table.mslt_schema import MSLT_TABLES
from dismod_py.storage.schema import INPUTS, OUTPUTS

CASES = int(os.environ.get("DISMODPY_DAMAGE_CASES", 3 * len(LINES)))
FURTHER_COMMANDS = 2
HANG_SECONDS = 300
# A table; or, for the life table, a scenario's file or a cohort.
LOCATED = r"\ndetected in |The (mslt_\w+|sample) table|scenario.toml, |cohort born"
RESULTS = OUTPUTS | MSLT_TABLES | ESTIMATE_TABLES | VALIDATE_TABLES | CASCADE_TABLES
OTHER_MODELS = {
    "mixed1.db": partial(mixed_model, seed=1, n_rows=39),
    "mixed2.db": partial(mixed_model, seed=2, n_rows=39),
    "nine.db": workload.nine_tables,
}
# For each database, the groups of tables of which one is damaged. None stands for all tables.
GROUPS = {
    "model.db": [INPUTS, INPUTS, INPUTS, OUTPUTS, OUTPUTS, None],
    "imported.db": [NINE, NINE, BACKGROUND, ESTIMATE_TABLES, VALIDATE_TABLES],
    "one_rate.db": [INPUTS, OUTPUTS],
    "cascaded.db": [INPUTS, CASCADE_TABLES, CASCADE_TABLES],
}
DAMAGEABLE = [line for line in LINES if database_of(line) in GROUPS]


def choose(seed, originals):
    """Damage a database in the current folder. Returns the changes, and the lines to run.

    The seeds take the lines in turn, so that none is left out, and add some quick ones by chance.
    """
    rng, line = random.Random(seed), DAMAGEABLE[seed % len(DAMAGEABLE)]
    name, of_life_table = database_of(line), " mslt " in line
    if name == "model.db" and not is_slow(line):
        shutil.copy(originals / rng.choice([name, name, *OTHER_MODELS]), name)
    among = MSLT_TABLES if of_life_table else rng.choice(GROUPS[name])
    others = [
        other
        for other in DAMAGEABLE
        if (database_of(other), " mslt " in other) == (name, of_life_table)
        and not (is_slow(other) or other in CREATING or line in CREATING)
    ]
    weights = [3 if " fit " in other or "check" in other else 1 for other in others]
    first = [f"{name} init"] if among is INPUTS and rng.random() < 0.3 else []
    further = rng.choices(others, weights, k=FURTHER_COMMANDS) if others else []
    return damage(Path(name), rng, among), [*first, line, *further]


def _unsound_cells(name, columns, rows):
    """SQLite stores a NaN as null."""
    schema = RESULTS.get(name)
    for column in schema.columns if schema else ():
        cells = {row[columns.index(column.name)] for row in rows}
        wrong = set() if column.infinite else {float("inf"), float("-inf")}
        if unsound := cells & (wrong if column.nullable else wrong | {None}):
            yield f"{name}.{column.name} has {unsound}"


def outcome(line):
    """The exit status, and what was printed on stderr. A traceback is raised."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as printed:
        return main(["--threads=1", *line.split()]), printed.getvalue()


def faults_of(line):
    """What is wrong with the way that a command ends."""
    before = workload.contents(database_of(line))
    status, text = outcome(line)
    after = workload.contents(database_of(line))
    written = {name: table for name, table in after.items() if table != before.get(name)}
    faults = [fault for name, table in written.items() for fault in _unsound_cells(name, *table)]
    if status != 0:
        if status != 1 or not re.search(LOCATED, text):
            faults.append(f"the error is not located: {text}")
        # A failed `sample` keeps its Hessians, to show what is wrong.
        if set(written) - {"hes_fixed", "hes_random", "age_avg"} and "sample table" not in text:
            faults.append(f"a failure wrote {set(written)}")
    return faults


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = workload.write_folder(tmp_path_factory.mktemp("originals"))
    for name, build in OTHER_MODELS.items():
        workload.complete(folder / name, build)
    return folder


@pytest.fixture
def in_a_copy(originals, tmp_path, monkeypatch):
    ignored = shutil.ignore_patterns(*OTHER_MODELS)
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "copy", ignore=ignored))


@pytest.fixture
def deadline():
    """A hang may be in compiled code, from which no exception returns."""
    faulthandler.dump_traceback_later(HANG_SECONDS, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


# numpy and matplotlib warn of numbers near the ends of the floats. What matters is what follows.
@pytest.mark.filterwarnings("ignore:.* encountered in ", "ignore:Attempting to set identical")
@pytest.mark.parametrize("seed", range(CASES))
def test_a_result_or_a_located_error(originals, in_a_copy, deadline, seed):
    changes, lines = choose(seed, originals)
    for line in lines:
        assert faults_of(line) == [], (changes, line)


@pytest.mark.parametrize("line", DAMAGEABLE)
def test_a_file_that_is_cut_short_is_left_as_it_is_or_replaced_whole(in_a_copy, line):
    path = Path(database_of(line))
    path.write_bytes(remains := path.read_bytes()[: path.stat().st_size // 2])
    status, printed = outcome(line)
    if CREATING.get(line) == path.name:
        assert (status, outcome(f"{path} init")[0]) == (0, 0)
    else:
        assert (status, f"{path} is damaged" in printed) == (1, True), printed
        assert path.read_bytes() == remains
