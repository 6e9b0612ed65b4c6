"""`mslt load`, from a folder."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from dismod_py.common.errors import Fault
from dismod_py.life_table.core.checked_inputs import LifeTableInputs, checked_inputs
from dismod_py.life_table.core.doubts import doubts_about
from dismod_py.life_table.core.folder import FolderReader, files_in
from dismod_py.life_table.core.input_frames import FaultList, Frame, stacked
from dismod_py.life_table.mslt_schema import MSLT_INPUTS
from dismod_py.life_table.stored_frames import is_one_of, read_frame, write_inputs
from dismod_py.workspace.session import Session

_KEPT = {"cohorts": "mslt_cohort", "all_cause": "mslt_all_cause", "acute": "mslt_acute"}


def _in_words(inputs: LifeTableInputs) -> str:
    strata = f" in {len(inputs.strata)} strata" if inputs.strata else ""
    births = f" and {len(inputs.births)} yet to be born" if len(inputs.births) else ""
    partial = [
        f"; {name} is of {' and '.join(sorted(sexes)) or 'no cohort'} only"
        for name in inputs.diseases
        if (sexes := inputs.table_of(name).sexes & set(inputs.sexes)) != set(inputs.sexes)
    ]
    return (
        f"mslt load: {len(inputs.cohorts)} cohorts{births}{strata}, {len(inputs.chronic)} chronic "
        f"and {len(inputs.acute)} acute diseases{''.join(partial)}; "
        f"risk factors: {', '.join(inputs.risk_factors) or 'none'}"
    )


def store_inputs(
    session: Session, frames: dict[str, Frame], notes: Sequence[str], faults: FaultList
) -> None:
    """Check them, and queue them in place of the database's."""
    inputs = checked_inputs(frames, faults)
    for note in (*notes, *doubts_about(inputs)):
        session.warn(Fault(note))
    write_inputs(session, frames)
    session.reporter.note(_in_words(inputs))


def _what_goes(
    stored: Mapping[str, Frame], frames: Mapping[str, Frame], folder: str
) -> Iterator[str]:
    """One who adds a risk factor may not expect to lose those that an earlier folder added."""
    for name, before in stored.items():
        key = next((key for key in ("risk_factor", "disease") if key in before.columns), "sex")
        if gone := sorted(set(before[key]) - set(frames[name][key])):
            yield (
                f"The rows of {', '.join(gone)} in {name} are removed, because {folder} lacks "
                "them. To keep them, put their files there too, and load it again."
            )


def load_folder(session: Session, folder: str) -> None:
    """Replace the inputs. A linked disease stays, unless the folder has one of its name.

    A folder may leave out both cohorts.csv and all_cause.csv, to give risk factors or costs to a
    life table whose chronic diseases are all linked or from a GBD download. Its population and
    acute diseases then stay too.
    """
    openers = files_in(Path(folder))
    with session.reading():
        chronic, draws = (read_frame(session, f"mslt_chronic{part}") for part in ("", "_draw"))
        is_linked = chronic["source"].astype(bool)
        adds = openers and not openers.keys() & {"cohorts", "all_cause"} and is_linked.all()
        stored = {name: read_frame(session, name) for name in MSLT_INPUTS} if adds else {}
    kept = {
        stem: stored[name]
        for stem, name in _KEPT.items()
        if len(stored.get(name, ())) and stem not in openers
    }
    reader = FolderReader(openers, set(chronic["disease"][is_linked]), kept)
    frames = reader.frames()
    loaded = {*frames["mslt_chronic"]["disease"], *frames["mslt_acute"]["disease"]}
    linked = set(chronic["disease"][is_linked & ~is_one_of(chronic, loaded)])
    for name, old in (("mslt_chronic", chronic), ("mslt_chronic_draw", draws)):
        frames[name] = stacked([frames[name], old.take(np.flatnonzero(is_one_of(old, linked)))])
    notes = [*reader.notes, *_what_goes(stored, frames, folder)]
    store_inputs(session, frames, notes, reader.faults)
