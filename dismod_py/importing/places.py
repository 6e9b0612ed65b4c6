"""The tree of nodes, from columns that run from the top down."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dismod_py.common.arrays import Ints
from dismod_py.files.text_column import TextColumn, first_rows, group_ids
from dismod_py.importing.columns import SheetColumns
from dismod_py.importing.vocabulary import is_error, is_missing, plain

ROOT = "All"
_WHOLE = ("all", "global", "world")
_TOTALS = ("total", "subtotal", "grandtotal", "pooled", "overall", "combined", "allcountries")

Route = tuple[str, ...]
"""The names from below the root down to a node."""


@dataclass(frozen=True)
class Tree:
    names: list[str]
    parents: list[int | None]
    ids: dict[Route, int]


@dataclass(frozen=True)
class RowPlaces:
    """Row k is of the place `routes[of_row[k]]`. `levels` head the columns that say so."""

    root: str
    routes: list[Route]
    of_row: Ints
    levels: Sequence[str] = ()


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def _names(column: TextColumn) -> TextColumn:
    """Spellings that differ in case, spaces, width or a last dot become the commonest one."""

    def tidy(text: str) -> str:
        return re.sub(r"^([0-9]+)[.,]0$", r"\1", " ".join(text.replace("\u2019", "'").split()))

    column = column.respelled(tidy)
    others = {name for name in column.distinct() if not is_missing(name)}
    # Among codes, NA is Namibia or North America, and ND is North Dakota.
    coded = bool(others) and all(name.isupper() and len(name) <= 4 for name in others)
    others |= {"NA", "ND", "NR"} if coded else set()
    spellings: dict[str, str] = {}
    for code in np.argsort(-np.bincount(column.codes), kind="stable").tolist():
        if (name := column.texts[code]) in others:
            spellings.setdefault(_folded(name), name)
    return column.respelled(lambda name: spellings.get(_folded(name), "") if name in others else "")


def _filled(names: Route, complete: list[Route]) -> Route:
    """Down to the lowest level that is given. A gap above that is filled if there is no doubt."""
    given = max((k + 1 for k, name in enumerate(names) if name), default=0)
    if all(names[:given]):
        return names[:given]
    fitting = {
        route[:given]
        for route in complete
        if all(name in ("", other) for name, other in zip(names, route, strict=True))
    }
    return fitting.pop() if len(fitting) == 1 else ()


def _route(names: Route) -> tuple[str | None, Route]:
    """The word for the whole, if the names begin with one, and the route without repeats."""
    root, route = None, list[str]()
    for name in names:
        if name.casefold() in _WHOLE and not route:
            root = name
        elif name.casefold() != "all" and name.casefold() not in map(str.casefold, route[-1:]):
            route.append(name)
    return root, tuple(route)


def _warn_of_totals(columns: SheetColumns, place: int, names: TextColumn) -> None:
    rows = columns.kept & names.map(lambda name: plain(name) in _TOTALS, bool)
    if rows.any() and not rows[columns.kept].all():
        columns.warn(
            rows,
            f"{columns.sheet.header[place]} is {names[int(rows.argmax())]!r}, which is taken as "
            "a place. If such rows sum up the others, delete them; or else write All.",
        )


def _told_apart(columns: SheetColumns, levels: list[TextColumn]) -> TextColumn:
    """The lowest level. Its places of one name, as the two Georgias, get their location_id."""
    if (place := columns.named("location_id")) is None:
        return levels[-1]
    ids = _names(columns.sheet.columns[place])
    routes = group_ids(*(level.codes for level in levels))
    pairs = group_ids(routes, ids.codes)
    first = first_rows(pairs).tolist()
    uses = Counter(routes[row] for row in first if ids[row] and levels[-1][row])
    names = [
        f"{levels[-1][row]} ({ids[row]})" if uses[routes[row]] > 1 and ids[row] else levels[-1][row]
        for row in first
    ]
    return TextColumn.coded(names, pairs).respelled(str)


def read_places(columns: SheetColumns, headings: Sequence[str]) -> RowPlaces:
    """Of every row, even those left out. A row with only its upper levels belongs to those."""
    places = [place for place in map(columns.named, headings) if place is not None]
    if not places and (place := columns.roles.get("node")) is not None:
        empty = columns.cells.missing(place) & ~columns.cells.worded(place, is_error)
        places = [] if empty.all() else [place]
    for place in places:
        columns.use(place)
    if not places:
        return RowPlaces(ROOT, [()], np.zeros(len(columns.sheet), np.int64))
    levels = [_names(columns.sheet.columns[place]) for place in places]
    _warn_of_totals(columns, places[-1], levels[-1])
    if plain(columns.sheet.header[places[-1]]) == "locationname":
        levels[-1] = _told_apart(columns, levels)
    of_row = group_ids(*(level.codes for level in levels))
    written = [tuple(level[row] for level in levels) for row in first_rows(of_row).tolist()]
    complete = [names for names in written if all(names)]
    filled = [_filled(names, complete) for names in written]
    for depth, place in enumerate(places):
        lacking = [
            not f and names.index("") == depth for names, f in zip(written, filled, strict=True)
        ]
        reason = f"its {columns.sheet.header[place]} is missing"
        columns.leave_out(np.array(lacking, bool)[of_row], reason)
    routes = list(map(_route, filled))
    wholes = (routes[k][0] for k in np.unique(of_row[columns.kept]).tolist())
    root = next(filter(None, wholes), ROOT)
    headings = [columns.sheet.header[place] for place in places]
    return RowPlaces(root, [route for _, route in routes], of_row, headings)


def joined_places(parts: Sequence[RowPlaces]) -> RowPlaces:
    """Of several files. One with fewer levels takes the others', and the first spelling holds."""
    depth = max(len(part.levels) for part in parts)
    spellings: dict[str, str] = {}
    fuller: dict[str, set[Route]] = {}
    for part in parts:
        for route in part.routes:
            route = tuple(spellings.setdefault(_folded(name), name) for name in route)
            for end in range(len(route) if len(part.levels) == depth else 0):
                fuller.setdefault(route[end], set()).add(route[: end + 1])

    def completed(route: Route, part: RowPlaces) -> Route:
        if part is not parts[0]:
            route = tuple(spellings[_folded(name)] for name in route)
        if route and len(part.levels) < depth:
            fitting = [full for full in fuller.get(route[-1], ()) if set(route) <= set(full)]
            return fitting[0] if len(fitting) == 1 else route
        return route

    ids: dict[Route, int] = {}
    of_rows = [
        np.array([ids.setdefault(completed(r, part), len(ids)) for r in part.routes], np.int64)[
            part.of_row
        ]
        for part in parts
    ]
    root = next((part.root for part in parts if part.root != ROOT), ROOT)
    levels = next(part.levels for part in parts if len(part.levels) == depth)
    return RowPlaces(root, list(ids), np.concatenate(of_rows), levels)


def tree_of(root: str, routes: list[Route], others: Iterable[Route] = ()) -> Tree:
    """`routes` are of places with rows, and `others` of places without any.

    A name that several nodes share is followed by that of the node's parent. If a place that has
    rows holds all the others, it is the root.
    """
    nodes = {route[:depth] for route in {*routes, *others} for depth in range(len(route) + 1)}
    top = min(routes, key=len)
    if top and all(route[: len(top)] == top[: len(route)] for route in nodes):
        below = [route[len(top) :] for route in nodes]
        tree = tree_of(top[-1], [route[len(top) :] for route in routes], below)
        return replace(tree, ids={top + route: node for route, node in tree.ids.items()})
    ordered = sorted(nodes, key=lambda route: (len(route), [name.casefold() for name in route]))
    ids = {route: node for node, route in enumerate(ordered)}
    uses = Counter(route[-1].casefold() if route else root.casefold() for route in ordered)
    names = [root]
    for route in ordered[1:]:
        name = route[-1]
        if uses[name.casefold()] > 1 and len(route) > 1:
            name = f"{name} ({names[ids[route[:-1]]]})"
            while uses[name.casefold()]:
                name += "'"
        names.append(name)
    parents = [ids[route[:-1]] if route else None for route in ordered]
    return Tree(names, parents, ids)
