"""The data rows from which defaults are chosen."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.inputs.rules import places, rows
from dismod_py.inputs.tables import InputTables

LIFE_TABLE = ("mtother", "mtall")


@dataclass(frozen=True)
class UsableRows:
    ids: Ints
    integrand: NDArray[np.str_]
    node: Ints
    child: Ints  # NONE at the parent node; places.OUTSIDE where the fit does not reach
    fitted: Bools  # kept, and not held out
    ages: Floats  # (row, lower or upper)
    times: Floats
    value: Floats
    std: Floats
    differences: Floats  # (row, covariate)

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, chosen: Any) -> "UsableRows":
        return UsableRows(
            *(getattr(self, field.name)[chosen] for field in dataclasses.fields(self))
        )

    def of(self, *integrands: str) -> "UsableRows":
        return self.take(np.isin(self.integrand, integrands))

    @property
    def age(self) -> Floats:
        return self.ages.mean(axis=1)

    @property
    def time(self) -> Floats:
        return self.times.mean(axis=1)

    @property
    def under_children(self) -> bool:
        return bool((self.child > NONE).any())


def usable_rows(inputs: InputTables, parent: int, std: Floats) -> UsableRows:
    data = inputs["data"]
    integrand = np.array([*inputs["integrand"].names, ""])[data.ids("integrand_id")]
    node = data.ids("node_id")
    child = places.child_of_each_node(inputs["node"], parent)[1][node]
    differences = rows.covariate_values(inputs, data) - inputs["covariate"]["reference"]
    held_out = (data["hold_out"] != 0) | np.isin(
        integrand, inputs.options.values.hold_out_integrand
    )
    near = rows.within_max_difference(inputs, differences)
    return UsableRows(
        ids=np.arange(len(data)),
        integrand=integrand,
        node=node,
        child=child,
        fitted=(child != places.OUTSIDE) & ~held_out,
        ages=np.column_stack([data["age_lower"], data["age_upper"]]),
        times=np.column_stack([data["time_lower"], data["time_upper"]]),
        value=data["meas_value"],
        std=std,
        differences=differences,
    ).take(near)


def life_table_rows(inputs: InputTables, parent: int, rows: UsableRows) -> UsableRows:
    """The rows in the fit; or else the held-out ones, of the nearest node that has any."""
    rows = rows.of(*LIFE_TABLE)
    if rows.fitted.any():
        return rows.take(rows.fitted)
    chosen, node = rows.child >= NONE, parent
    while not chosen.any() and node != NONE:
        chosen, node = rows.node == node, inputs["node"].ids("parent")[node]
    return rows.take(chosen)
