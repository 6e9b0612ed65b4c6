"""The node tree and the subgroups."""

from collections import Counter

import numpy as np

from dismod_py.common.arrays import NONE, Ints
from dismod_py.common.errors import choose_from
from dismod_py.common.faults import Faults
from dismod_py.inputs.tables import InputTables
from dismod_py.storage.tables import Table

OUTSIDE = -2
"""In place of a child: the node is not the parent node, nor below it."""
ROOT = "All"
"""This names the root of a tree that has one, whatever its own name."""


def node_named(nodes: Table, name: str) -> int | None:
    if name in nodes.names:
        return nodes.names.index(name)
    roots = np.flatnonzero(~nodes.given("parent"))
    return int(roots[0]) if name.casefold() == ROOT.casefold() and len(roots) == 1 else None


def check_no_cycle(nodes: Table, faults: Faults) -> None:
    parents = nodes.ids("parent").tolist()
    reached_from = [NONE] * len(parents)
    for start in range(len(parents)):
        node = start
        while node != NONE and reached_from[node] == NONE:
            reached_from[node], node = start, parents[node]
        if node != NONE and reached_from[node] == start:
            remedy = (
                f"That makes {nodes.names[node]!r} its own ancestor. Break the cycle: "
                "a root's parent is null."
            )
            faults.cell("node", node, "parent", parents[node], remedy)


def parent_node(inputs: InputTables) -> int:
    options, names = inputs.options, inputs["node"].names
    by_id, name = options.values.parent_node_id, options.values.parent_node_name
    if by_id is None and name is None:
        if options.rows.get("parent_node_id") is None or "parent_node_name" in options.rows:
            options.reject("parent_node_name", "Set it, or parent_node_id, to the node to fit.")
        else:
            options.reject("parent_node_id", "Set it, or parent_node_name, to the node to fit.")
    elif by_id is not None and by_id >= len(names):
        options.reject("parent_node_id", f"Give a node_id below {len(names)}.")
    elif name is None:
        return by_id or 0
    elif (node := node_named(inputs["node"], name)) is None:
        options.reject("parent_node_name", f"There is no such node. {choose_from(name, names)}")
    elif by_id is not None and names[by_id] == name:
        return by_id
    elif names.count(name) > 1:
        options.reject("parent_node_name", "Several nodes have that name. Give parent_node_id.")
    elif by_id is not None and by_id != node:
        remedy = f"But parent_node_id is {by_id}, which is {names[by_id]!r}. Make them agree."
        options.reject("parent_node_name", remedy)
    else:
        return node
    return NONE


def child_of_each_node(nodes: Table, parent: int) -> tuple[Ints, Ints]:
    """The children, and for each node the child that it is under: NONE for the parent node."""
    parents = nodes.ids("parent")
    children = np.flatnonzero(parents == parent)
    child = np.full(len(nodes), OUTSIDE)
    child[children] = np.arange(len(children))
    # Each round doubles the number of generations that have been looked through.
    above = np.where((parents == NONE) | (child != OUTSIDE), np.arange(len(nodes)), parents)
    for _ in range(len(nodes).bit_length()):
        above = above[above]
    child = child[above]
    child[parent] = NONE
    return children, child


def check_subgroups(table: Table, faults: Faults) -> None:
    groups, group_names = table["group_id"].tolist(), table.texts["group_name"]
    sizes, subgroup_rows = Counter(groups), {name: row for row, name in enumerate(table.names)}
    group_of_name: dict[str | None, float] = {}
    for row, (group, name) in enumerate(zip(groups, group_names, strict=True)):
        allowed = (groups[row - 1], groups[row - 1] + 1) if row else (0,)
        remedy = None
        if group not in allowed:
            order = "Number the groups from 0, and keep each group's rows together."
            faults.cell("subgroup", row, "group_id", group, order)
        elif " " in (name or ""):
            remedy = "Remove the spaces."
        elif row and group == groups[row - 1] and name != group_names[row - 1]:
            remedy = f"Use {group_names[row - 1]!r}, as in the group's other rows."
        elif group_of_name.setdefault(name, group) != group:
            remedy = "Another group has that name. Rename one of them."
        elif row and name in subgroup_rows and (subgroup_rows[name] != row or sizes[group] > 1):
            remedy = "A subgroup has that name. Rename one of them."
        if remedy:
            faults.cell("subgroup", row, "group_name", name, remedy)


def zero_sum_groups(inputs: InputTables) -> frozenset[int]:
    table = inputs["subgroup"]
    names = [name or "" for name in table.texts["group_name"]]
    groups = dict(zip(names, table.ids("group_id").tolist(), strict=True))
    wanted = inputs.options.values.zero_sum_mulcov_group
    for name in wanted:
        if name not in groups:
            remedy = f"There is no group {name!r}, so it is ignored. {choose_from(name, groups)}"
            inputs.options.warn_of("zero_sum_mulcov_group", remedy)
    return frozenset(groups[name] for name in wanted if name in groups)
