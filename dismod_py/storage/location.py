"""The file behind a database argument: a path, a SQLAlchemy engine, or a URL."""

import os
import re
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias
from urllib.parse import unquote

from dismod_py.common.errors import UsageError

if TYPE_CHECKING:
    import sqlalchemy

DatabaseLike: TypeAlias = "str | os.PathLike[str] | sqlalchemy.Engine | sqlalchemy.URL"

# Two letters at least, so that a Windows drive is no scheme.
_URL = re.compile(r"[a-z][a-z0-9_+]+://")
_REMEDY = "Give a SQLite file, as in 'model.db' or 'sqlite:///model.db'."


def _file_of_url(given: Any) -> str:
    import sqlalchemy

    url = given.url if isinstance(given, sqlalchemy.Engine) else given
    if isinstance(url, str):
        with suppress(sqlalchemy.exc.ArgumentError, ValueError):
            url = sqlalchemy.make_url(url)
    if not isinstance(url, sqlalchemy.URL):
        raise UsageError(f"The database is no path, engine or URL. {_REMEDY}")
    if url.get_backend_name() != "sqlite":
        raise UsageError(f"The database is of the kind {url.get_backend_name()!r}. {_REMEDY}")
    file = url.database or ":memory:"
    if file.startswith("file:") and "uri" in url.query:
        file = unquote(re.sub(r"^file:(//[^/]*)?", "", file))
    if file == ":memory:" or url.query.get("mode") == "memory":
        raise UsageError(f"The database is in memory, where no command can open it. {_REMEDY}")
    return file


def database_file(database: DatabaseLike) -> str:
    """Commands open the file themselves, so they see only what an engine has committed."""
    if isinstance(database, os.PathLike):
        return os.fsdecode(database)
    if isinstance(database, str) and not (_URL.match(database) and not os.path.exists(database)):  # noqa: PTH110
        return database
    return _file_of_url(database)
