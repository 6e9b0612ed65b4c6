"""Whatever is done to a database, a command gives a sound result or says where the fault is."""

import faulthandler
import io
import os
import random
import re
import shutil
from contextlib import redirect_stderr, redirect_stdout
from functools import partial

import pytest
import workload
from damage import damage
from mixed import mixed_model
from support import ordinary

from dismod_py.cli.program import main
from dismod_py.life_table.mslt_schema import MSLT_TABLES
from dismod_py.storage.schema import INPUTS, OUTPUTS

CASES = int(os.environ.get("DISMODPY_DAMAGE_CASES", "250"))
COMMANDS_PER_CASE = 3
SLOW = ("plot", "sample simulate", "cascade", "report", "mslt")
HANG_SECONDS = 300
# A table; or, for the life table, a scenario's file or a cohort.
LOCATED = r"\ndetected in |The (mslt_\w+|sample) table|scenario.toml, |cohort born"


def choose(rng, bases, path):
    """Damage a copy of one of `bases`. Returns the changes, and the commands to run on it."""
    base = rng.choice([bases[0], *bases])
    shutil.copy(base, path)
    among = rng.choice([INPUTS, INPUTS, INPUTS, OUTPUTS, OUTPUTS, MSLT_TABLES, None])
    changes, lines = (
        damage(path, rng, among),
        [*workload.WRITING, *workload.RESUMING, *workload.READING],
    )
    if among is MSLT_TABLES:
        return changes, [line for line in lines if line.startswith("mslt")][::-1]
    # The mixed models have a page for each of thirteen integrands.
    lines = [line for line in lines if base == bases[0] or not line.startswith("plot_data")]
    weights = [
        0.2 if line.startswith(SLOW) else 3 if "fit " in line or line == "check" else 1
        for line in lines
    ]
    first = ["init"] if among is INPUTS and rng.random() < 0.3 else []
    return changes, first + rng.choices(lines, weights, k=COMMANDS_PER_CASE)


def _unsound_cells(name, columns, rows):
    """SQLite stores a NaN as null."""
    schema = (OUTPUTS | MSLT_TABLES).get(name)
    for column in schema.columns if schema else ():
        cells = {row[columns.index(column.name)] for row in rows}
        wrong = set() if column.infinite else {float("inf"), float("-inf")}
        if found := cells & (wrong if column.nullable else wrong | {None}):
            yield f"{name}.{column.name} holds {found}"


def faults_of(path, line):
    """What is wrong with the way that a command ends. A traceback is raised."""
    before, printed = workload.contents(path), io.StringIO()
    with redirect_stdout(io.StringIO()), redirect_stderr(printed):
        status = main(["--threads=1", str(path), *line.split()])
    after, text = workload.contents(path), printed.getvalue()
    written = {name: table for name, table in after.items() if table != before.get(name)}
    faults = [fault for name, table in written.items() for fault in _unsound_cells(name, *table)]
    if status != 0:
        if status != 1 or not re.search(LOCATED, text):
            faults.append(f"the error is not located: {text}")
        # A failed `sample` keeps its Hessians, to show what is wrong.
        if set(written) - {"hes_fixed", "hes_random", "age_avg"} and "sample table" not in text:
            faults.append(f"a failure wrote {set(written)}")
    return faults


def make_bases(folder):
    mixed = [partial(mixed_model, seed=seed, n_rows=39) for seed in (1, 2)]
    builders = [ordinary, *mixed, workload.nine_tables]
    return [workload.complete(folder / f"{k}.db", build) for k, build in enumerate(builders)]


@pytest.fixture(scope="module")
def bases(tmp_path_factory):
    return make_bases(tmp_path_factory.mktemp("bases"))


@pytest.fixture
def deadline():
    """A hang may be in compiled code, from which no exception returns."""
    faulthandler.dump_traceback_later(HANG_SECONDS, exit=True, file=2)
    yield
    faulthandler.cancel_dump_traceback_later()


# numpy and matplotlib warn of numbers near the ends of the floats. What matters is what follows.
@pytest.mark.filterwarnings("ignore:.* encountered in ", "ignore:Attempting to set identical")
@pytest.mark.parametrize("seed", range(CASES))
def test_a_result_or_a_located_error(bases, deadline, monkeypatch, seed):
    monkeypatch.chdir(bases[0].parent)
    path = bases[0].with_name("damaged.db")
    changes, lines = choose(random.Random(seed), bases, path)
    for line in lines:
        assert faults_of(path, line) == [], (changes, line)
