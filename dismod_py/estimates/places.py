"""The nodes under the parent node, as a tree."""

import numpy as np

from dismod_py.common.arrays import NONE, Ints
from dismod_py.inputs.read import Inputs


def top_down(inputs: Inputs) -> tuple[Ints, Ints]:
    """The parent node and its descendants, generation by generation; and each one's depth."""
    parents = inputs.tables["node"].ids("parent")
    generations = [np.array([inputs.model.parent_node])]
    while len(below := np.flatnonzero(np.isin(parents, generations[-1]))):
        generations.append(below)
    depths = np.repeat(np.arange(len(generations)), list(map(len, generations)))
    return np.concatenate(generations), depths


def rows_under(inputs: Inputs) -> Ints:
    """By node: the kept data rows of it and of its descendants."""
    parents = inputs.tables["node"].ids("parent")
    counts = np.bincount(inputs.data.node, minlength=len(parents))
    for node in top_down(inputs)[0][:0:-1]:
        counts[parents[node]] += counts[node]
    return counts


def by_importance(inputs: Inputs) -> Ints:
    """From the top down, and within a generation from the most data to the least."""
    nodes, depths = top_down(inputs)
    return nodes[np.lexsort([-rows_under(inputs)[nodes], depths])]


def parents_within(inputs: Inputs) -> Ints:
    """By node, with NONE for the parent node."""
    parents = inputs.tables["node"].ids("parent")
    parents[inputs.model.parent_node] = NONE
    return parents
