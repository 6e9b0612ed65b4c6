"""Rows whose averages are the same function of the variables are evaluated once."""

from dataclasses import replace

import numpy as np

from dismod_py.common.arrays import NONE, Ints
from dismod_py.engine.model.row_terms import Recipe
from dismod_py.engine.model.structure import Rows


def share_rows(recipes: list[Recipe], rows: Rows) -> tuple[list[Recipe], Ints, Ints]:
    """The recipes with only the *leader* of each set of equal rows. Then, by row, its leader and
    the next row of its set, or NONE."""
    leaders, followers = np.arange(len(rows)), np.full(len(rows), NONE)
    reduced = []
    for recipe in recipes:
        own = recipe.rows
        timed = (rows.weight[own] != NONE) | (not recipe.timeless)
        keys = [rows.weight[own], rows.age_lower[own], rows.age_upper[own]]
        keys += [rows.time_lower[own] * timed, rows.time_upper[own] * timed]
        keys += [key for term in recipe.terms for key in (term.start, term.factor) if np.ptp(key)]
        order = np.lexsort(keys)
        same = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
        followers[own[order[:-1][same]]] = own[order[1:][same]]
        first = np.append(True, ~same)
        leaders[own[order]] = own[order[first]][np.cumsum(first) - 1]
        kept = np.sort(order[first])
        terms = tuple(t._replace(start=t.start[kept], factor=t.factor[kept]) for t in recipe.terms)
        reduced.append(replace(recipe, terms=terms, rows=own[kept]))
    return reduced, leaders, followers
