"""`mslt plot`."""

from dismod_py.commands.mslt import store
from dismod_py.commands.session import Session
from dismod_py.errors import Fault, InputError
from dismod_py.output import health


def run(session: Session, file: str) -> None:
    with session.reading():
        summary, prevalence = (
            store.read_frame(session, f"mslt_{n}") for n in ("summary", "prevalence")
        )
    if not len(summary):
        raise InputError(
            Fault("There are no results to plot. Run `mslt run` first.", "mslt_summary")
        )
    health.write(file, summary, prevalence)
