"""The reference pages that come from the code: commands, tables and Python functions."""

import ast
import dataclasses
import inspect
import itertools
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import dismod_py
from dismod_py.cascade.tables import CASCADE_TABLES
from dismod_py.cli import help_text
from dismod_py.command_table.catalogue import COMMANDS
from dismod_py.crossval.results import VALIDATE_TABLES
from dismod_py.hierarchy.tables import ESTIMATE_TABLES
from dismod_py.inputs.nine_tables.schema import BACKGROUND, NINE, STORED
from dismod_py.life_table.mslt_schema import MSLT_TABLES
from dismod_py.storage.schema import INPUTS, OUTPUTS

GENERATED = "<!-- Generated from {} by `python dev.py docs`; do not edit. -->"
TABLE_GROUPS = {
    "A model of nine tables": NINE | BACKGROUND,
    "What init chose for nine tables": STORED,
    "Results of estimate and validate": ESTIMATE_TABLES | VALIDATE_TABLES,
    "A model of twenty tables": INPUTS,
    "Results of fit and its relatives": OUTPUTS,
    "Results of cascade": CASCADE_TABLES,
    "The life table": MSLT_TABLES,
}
EVERYDAY = (
    "import_data",
    "estimate",
    "validate",
    "check",
    "estimates",
    "report",
    "export",
    "burden",
)
FUNCTION_GROUPS = (
    "From studies to a published table",
    "Fitting a model that you control",
    "The life table",
    "Results, errors and warnings",
    "dismod_at's functions",
)


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    top, *rest = ([cell.replace("|", r"\|") for cell in row] for row in (headings, *rows))
    return "\n".join(f"| {' | '.join(row)} |" for row in (top, ["---"] * len(top), *rest))


def _plain(text: str) -> str:
    """Text that was not written as Markdown."""
    return re.sub(r"([*<])", r"\\\1", text)


def _schema() -> Iterator[str]:
    yield "# Schema"
    yield GENERATED.format("the tables' definitions")
    yield (
        "Every table and column. A table `t` also has the key `t_id`. [Tables](tables.md) gives "
        "the rules, and the folder `schema/` has the same definitions as SQL."
    )
    for group, tables in TABLE_GROUPS.items():
        yield f"## {group}"
        for table in tables.values():
            # Some names are in both kinds of model. The plain anchor is that of the twenty tables.
            twice = table.name in INPUTS and tables is not INPUTS
            yield f"### {table.name}{' (nine tables)' if twice else ''}"
            yield _plain(table.meaning)
            rows = [(f"`{c.name}`", c.type, _plain(c.meaning)) for c in table.columns]
            yield _table(("Column", "Type", "Meaning"), rows)


def _signature(name: str, function: Callable[..., Any]) -> str:
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    call = f"{name}{inspect.Signature(bare)}".replace("'", '"')
    return f"```python\n{textwrap.fill(call, 96, subsequent_indent='    ')}\n```"


def _function(name: str, function: Callable[..., Any]) -> Iterator[str]:
    yield _signature(name if "." in name else f"dismod_py.{name}", function)
    description, *parts = re.split(r"^(\w+):\n", inspect.getdoc(function) or "", flags=re.M)
    yield description.strip()
    for section, indented in zip(parts[::2], parts[1::2], strict=True):
        text = textwrap.dedent(indented).strip()
        if section == "Args":
            entries = (" ".join(entry.split()).split(": ", 1) for entry in re.split(r"\n\b", text))
            yield _table(("Parameter", "Meaning"), ((f"`{p}`", meaning) for p, meaning in entries))
        elif section == "Example":
            yield f"```pycon\n{re.sub(r'  # doctest:.*', '', text)}\n```"
        else:
            yield f"**{section}:** {text}"


def _fields(record: type) -> Iterator[tuple[str, str, str]]:
    """A dataclass's fields, each with the string that follows it in the source."""
    body = ast.parse(inspect.getsource(record)).body[0].body
    for field, following in itertools.zip_longest(body, body[1:]):
        if isinstance(field, ast.AnnAssign):
            meaning = following.value.value if isinstance(following, ast.Expr) else ""
            kind = ast.unparse(field.annotation)
            yield f"`{field.target.id}`", f"`{kind}`", " ".join(meaning.split())


def _class(kind: type) -> Iterator[str]:
    yield inspect.getdoc(kind) or ""
    if issubclass(kind, Exception):
        yield f"It is a kind of `{kind.__base__.__name__}`."
    elif dataclasses.is_dataclass(kind):
        yield _table(("Field", "Type", "Meaning"), _fields(kind))
    else:
        for name, method in vars(kind).items():
            if inspect.isfunction(method) and not name.startswith("_"):
                yield f"#### {kind.__name__}.{name}"
                yield from _function(f"{kind.__name__}.{name}", method)


def _group_of(name: str) -> str:
    everyday, fitting, life_table, classes, dismod_at = FUNCTION_GROUPS
    value = getattr(dismod_py, name)
    if inspect.isclass(value):
        return classes
    if not value.__module__.startswith("dismod_py.api."):
        return dismod_at
    return everyday if name in EVERYDAY else life_table if name.startswith("mslt_") else fitting


def _functions() -> Iterator[str]:
    yield "# Python functions"
    yield GENERATED.format("the docstrings")
    yield (
        "[Python](python.md) gives the conventions. The examples run after `import dismod_py`, "
        "each in a fresh copy of the folder `example_db`, whose data are simulated."
    )
    names = dict.fromkeys([*EVERYDAY, *dismod_py.__all__])
    public = {name: getattr(dismod_py, name) for name in names}
    for group in FUNCTION_GROUPS:
        yield f"## {group}"
        for name, value in public.items():
            if callable(value) and _group_of(name) == group:
                yield f"### {name}"
                yield from _class(value) if inspect.isclass(value) else _function(name, value)


def pages() -> dict[str, str]:
    """Each page's text, by its name in docs/reference."""
    return {
        "commands.md": help_text.reference(COMMANDS),
        "schema.md": "\n\n".join(_schema()) + "\n",
        "functions.md": "\n\n".join(_functions()) + "\n",
    }
