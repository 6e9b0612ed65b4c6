"""A posterior as named arrays in the table estimate_array, and back.

The basis is stored with the coefficients, so that a release with other defaults reads them alike.
"""

import dataclasses
import io
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dismod_py.common.names import Integrand, Rate
from dismod_py.hierarchy.averages import Basis
from dismod_py.hierarchy.cohorts import Grid
from dismod_py.hierarchy.draws import Posterior
from dismod_py.hierarchy.problem import Multiplier
from dismod_py.storage.connection import Database

_PART_BYTES = 2**24
_CHECKSUM = "checksum"


def arrays_of(posterior: Posterior) -> dict[str, Any]:
    multipliers = [
        (term.covariate, isinstance(term.target, Rate), term.target)
        for term in posterior.multipliers
    ]
    arrays: dict[str, Any] = vars(posterior) | {
        "multipliers": np.array(multipliers, np.int64).reshape(-1, 3)
    }
    arrays |= {f"basis.{name}": array for name, array in vars(arrays.pop("basis")).items()}
    return arrays | {f"grid.{name}": x for name, x in arrays.pop("basis.grid")._asdict().items()}


def posterior_in(arrays: Mapping[str, Any]) -> Posterior:
    def fields(kind: Any, prefix: str, *without: str) -> dict[str, Any]:
        names = [field.name for field in dataclasses.fields(kind) if field.name not in without]
        return {name: arrays[prefix + name] for name in names}

    grid = Grid(*(arrays[f"grid.{name}"] for name in Grid._fields))
    multipliers = tuple(
        Multiplier(covariate, Rate(target) if on_rate else Integrand(target))
        for covariate, on_rate, target in arrays["multipliers"].tolist()
    )
    return Posterior(
        Basis(grid, **fields(Basis, "basis.", "grid")),
        multipliers=multipliers,
        **fields(Posterior, "", "basis", "multipliers"),
    )


def rows_of(arrays: Mapping[str, Any]) -> Iterator[tuple[str, bytes]]:
    checksum = 0
    for name, array in arrays.items():
        np.save(file := io.BytesIO(), np.asarray(array, order="C"), allow_pickle=False)
        content = file.getvalue()
        for start in range(0, len(content), _PART_BYTES):
            part = content[start : start + _PART_BYTES]
            checksum = zlib.crc32(part, zlib.crc32(name.encode(), checksum))
            yield name, part
    yield _CHECKSUM, checksum.to_bytes(4)


def read_arrays(database: Database) -> dict[str, Any] | None:
    """None if they are not as they were written. The kernel checks no index, so it must get none
    that were damaged."""
    query = "select cast(name as text), cast(content as blob) from estimate_array order by rowid"
    rows, parts, checksum = database.execute(query), defaultdict(list), 0
    for name, part in rows[:-1]:
        checksum = zlib.crc32(part or b"", zlib.crc32(str(name).encode(), checksum))
        parts[name].append(part)
    if rows[-1:] != [(_CHECKSUM, checksum.to_bytes(4))] or not parts:
        return None
    return {name: np.load(io.BytesIO(b"".join(content))) for name, content in parts.items()}
