"""What `init` stored, and whether the user's tables are still those that it read."""

import hashlib
import json

import numpy as np

from dismod_py.common.errors import Fault, InputError
from dismod_py.common.faults import Faults
from dismod_py.common.names import DENSITY_NAMES
from dismod_py.inputs.nine_tables.reading import UserModel
from dismod_py.inputs.nine_tables.schema import STORED
from dismod_py.storage.connection import Database
from dismod_py.storage.tables import Table, check_references, read_table

_LATER = ("supplied_covariate", "supplied_subgroup")


def knows_populations(stored: dict[str, Table]) -> bool:
    """A model from before populations and studies keeps its constant weights."""
    return "supplied_covariate" in stored


def digests(user: UserModel, parent: int) -> dict[str, str]:
    """Of what the defaults depend on. Stored fits need this to give the same in every release.

    Only cells that are given count, so that a column that a release adds changes nothing.
    """
    by_table = {}
    integrands = np.array([*user.tables["integrand"].names, ""])
    for name in ("node", "rate", "covariate", "mulcov", "data"):
        table, digest = user.tables[name], hashlib.sha256()
        for column, values in sorted(table.numbers.items()):
            if column == "integrand_id":
                digest.update(json.dumps(integrands[table.ids(column)].tolist()).encode())
            elif (given := table.given(column)).any():
                digest.update(column.encode() + given.tobytes())
                digest.update(values[given].astype("<f8").tobytes())
        texts = {column: cells for column, cells in table.texts.items() if any(cells)}
        digest.update(json.dumps(texts, sort_keys=True).encode())
        by_table[name] = digest.hexdigest()
    return by_table | {"option": str(parent)} | user.background.digests()


def init_again(finding: str, table: str) -> InputError:
    return InputError(Fault(f"{finding} Run `init` again; it drops the earlier results.", table))


def read_stored(database: Database, faults: Faults) -> dict[str, Table]:
    names = [name for name in STORED if name not in _LATER or any(map(database.has, _LATER))]
    for name in names:
        if not database.has(name):
            raise init_again(f"There is no smooth table, and no {name} table from `init`.", name)
    stored = {name: read_table(database, STORED[name], faults) for name in names}
    sizes = {name.removeprefix("supplied_"): len(table) for name, table in stored.items()}
    for name in ("integrand", "covariate"):  # supplied_mulcov refers to the user's
        sizes.pop(name, None)
    for table in stored.values():
        check_references(table, sizes | {"density": len(DENSITY_NAMES)}, faults)
    faults.raise_any()
    return stored


def data_edited(stored: dict[str, Table], now: dict[str, str], uses_data: bool) -> bool:
    """Whether the data have changed since `init`. Any other change is an error."""
    source = stored["supplied_source"].texts
    then = dict(zip(source["table_name"], source["digest"], strict=True))
    compared = [name or "" for name in then | now if name != "study" or knows_populations(stored)]
    changed = ["data" if n == "study" else n for n in compared if then.get(n) != now.get(n)]
    for name in changed:
        if name != "data" or uses_data:
            what = "The parent node" if name == "option" else f"The {name} table"
            raise init_again(f"{what} has changed since `init` chose the grids and priors.", name)
    return bool(changed)
