"""`mslt plot`."""

from dismod_py.common.errors import Fault, InputError
from dismod_py.life_table import figure, store
from dismod_py.workspace.session import Session


def run(session: Session, file: str) -> None:
    with session.reading():
        summary, prevalence = (
            store.read_frame(session, f"mslt_{n}") for n in ("summary", "prevalence")
        )
    if not len(summary):
        raise InputError(
            Fault("There are no results to plot. Run `mslt run` first.", "mslt_summary")
        )
    figure.write(file, summary, prevalence)
