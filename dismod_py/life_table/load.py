"""`mslt load`."""

from pathlib import Path

from dismod_py.common.errors import Fault
from dismod_py.life_table import store
from dismod_py.life_table.core.folder import Reader, files_in
from dismod_py.life_table.core.inputs import checked_inputs
from dismod_py.workspace.session import Session


def run(session: Session, folder: str) -> None:
    """Replace the inputs. A linked disease stays, unless the folder has one of its name."""
    reader = Reader(files_in(Path(folder)))
    frames = reader.frames()
    with session.reading():
        old = {
            name: store.read_frame(session, name) for name in ("mslt_chronic", "mslt_chronic_draw")
        }
    chronic, loaded = (
        old["mslt_chronic"],
        [*frames["mslt_chronic"]["disease"], *frames["mslt_acute"]["disease"]],
    )
    linked = set(
        chronic["disease"][chronic["source"].astype(bool) & ~store.is_one_of(chronic, loaded)]
    )
    for name, frame in old.items():
        frames[name] = store.joined(frames[name], frame, store.is_one_of(frame, linked))
    inputs = checked_inputs(frames)
    for note in reader.notes:
        session.warn(Fault(note))
    store.write_inputs(session, frames)
    risks = ", ".join(inputs.risk_factors) or "none"
    session.reporter.note(
        f"mslt load: {len(inputs.cohorts)} cohorts, {len(inputs.chronic)} chronic and "
        f"{len(inputs.acute)} acute diseases; risk factors: {risks}"
    )
