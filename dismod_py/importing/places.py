"""The tree of nodes, from columns that run from the top down."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from dismod_py.importing.columns import Columns
from dismod_py.importing.request import Request
from dismod_py.importing.vocabulary import is_missing

_ROOT = "All"
_WHOLE = ("all", "global", "world")

Route = tuple[str, ...]
"""The names from below the root down to a node."""


@dataclass(frozen=True)
class Tree:
    names: list[str]
    parents: list[int | None]
    of_row: list[int]
    ids: dict[Route, int]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def _names(columns: Columns, place: int) -> list[str]:
    """Spellings that differ in case, spaces, width or a last dot become the commonest one."""
    counts = Counter(cells := columns.sheet.cells(place))
    tidy = {text: " ".join(text.replace("\u2019", "'").split()) for text in counts}
    tidy = {text: re.sub(r"^([0-9]+)[.,]0$", r"\1", name) for text, name in tidy.items()}
    others = {name for name in tidy.values() if not is_missing(name)}
    # Among codes, NA is Namibia or North America, and ND is North Dakota.
    coded = bool(others) and all(name.isupper() and len(name) <= 4 for name in others)
    uses: Counter[str] = Counter()
    for text, name in tidy.items():
        tidy[text] = name if name in others or (coded and re.fullmatch("N[ADR]", name)) else ""
        uses[tidy[text]] += counts[text]
    spellings: dict[str, str] = {}
    for name, _ in uses.most_common():
        spellings.setdefault(_folded(name), name)
    tidy = {text: spellings[_folded(name)] for text, name in tidy.items()}
    return [tidy[text] for text in cells]


def _filled(names: Route, complete: list[Route]) -> Route:
    """Down to the lowest level that is given. A gap above that is filled if there is no doubt."""
    given = max((k + 1 for k, name in enumerate(names) if name), default=0)
    if all(names[:given]):
        return names[:given]
    fitting = {
        own[:given]
        for own in complete
        if all(name in ("", other) for name, other in zip(names, own, strict=True))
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


def _routes(columns: Columns, places: list[int]) -> tuple[str, list[Route]]:
    """The root's name, and each row's node. A row with only its upper levels belongs to those."""
    levels = list(zip(*(_names(columns, place) for place in places), strict=True))
    complete = [names for names in set(levels) if all(names)]
    filled = {names: _filled(names, complete) for names in set(levels)}
    found, root = {names: _route(own) for names, own in filled.items()}, _ROOT
    for row, names in enumerate(levels):
        if not filled[names]:
            empty = columns.sheet.header[places[names.index("")]]
            columns.leave_out_row(row, f"its {empty} is missing")
        elif (whole := found[names][0]) and columns.kept[row]:
            root = whole
    return root, [found[names][1] for names in levels]


def read_tree(columns: Columns, request: Request) -> tuple[str, list[Route]]:
    places = [columns.named(name) for name in request.nodes]
    if not places and (place := columns.roles.get("node")) is not None:
        places = [place] * (not all(map(is_missing, columns.sheet.cells(place))))
    columns.used.update(places)
    if not places:
        columns.notes.append(f"No column gives places, so all rows are of one node, {_ROOT!r}.")
        return _ROOT, [()] * len(columns.sheet)
    levels = " > ".join(columns.sheet.header[place] for place in places)
    root, routes = _routes(columns, places)
    columns.notes.append(f"Nodes: {root!r} > {levels}.")
    return root, routes


def tree_of(root: str, routes: list[Route], others: Iterable[Route] = ()) -> Tree:
    """`routes` are of the rows, and `others` of places without any.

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
    return Tree(names, parents, [ids[route] for route in routes], ids)
