"""`predict`: the average integrand of each kept avgint row."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count, repeat
from typing import TYPE_CHECKING

import numpy as np

from dismod_py.common import limits
from dismod_py.common.arrays import Floats, look_up
from dismod_py.common.errors import UsageError, choose_from
from dismod_py.inputs.read import Inputs
from dismod_py.storage.named_copies import vectors_shown
from dismod_py.storage.schema import TABLES
from dismod_py.workspace import labels
from dismod_py.workspace.initialise import ensure_initialised
from dismod_py.workspace.session import Session
from dismod_py.workspace.spool import Spool
from dismod_py.workspace.start_engine import start_engine
from dismod_py.workspace.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

SOURCES = ("fit_var", "truth_var", "sample")
_COLUMNS = ("avgint_id", "sample_index", "avg_integrand")
_VALUES_PER_BATCH = 250_000


@dataclass(frozen=True)
class Prediction:
    inputs: Inputs
    averages: Spool  # (vector, kept avgint row); it lasts as long as the session
    sampled: bool

    def _rows(self, ids: list[int]) -> Iterator[tuple[int, int | None, int, float]]:
        for vector, averages in enumerate(row for [row] in self.averages.batches(1)):
            index = repeat(vector if self.sampled else None)
            yield from zip(count(vector * len(ids)), index, ids, averages.tolist())

    def store(self, session: Session) -> None:
        ids = labels.avgint_ids(self.inputs).tolist()
        if self.sampled and ids and ids == list(range(len(ids))):
            batches = self.averages.batches(max(_VALUES_PER_BATCH // len(ids), 1))
            session.change(lambda: session.database.replace_with_matrix(TABLES["predict"], batches))
        else:
            session.replace_rows("predict", self._rows(ids))

    def frame(self) -> "pd.DataFrame":
        """The predictions beside their avgint rows, with names in place of ids."""
        import pandas as pd

        rows = self.inputs.avgint
        columns = {"avgint_id": labels.avgint_ids(self.inputs)}
        columns |= labels.of_avgint(self.inputs, _COLUMNS)
        averages = self.averages.read()
        frame = pd.DataFrame(columns).iloc[np.tile(np.arange(len(rows)), len(averages))]
        frame = frame.reset_index(drop=True).assign(avg_integrand=averages.ravel())
        if self.sampled:
            frame.insert(0, "sample_index", np.repeat(np.arange(len(averages)), len(rows)))
        return frame


def without_meas_value(inputs: Inputs, vectors: Floats) -> Floats:
    variables = inputs.variables
    on_value = np.array([m.kind == "meas_value" for m in inputs.model.multipliers], bool)
    zeroed = look_up(on_value, variables.of_piece("multiplier"), False)
    return np.where(zeroed, 0.0, np.clip(vectors, variables.lower, variables.upper))


def run(session: Session, source: str, scale: float | None, zero_meas_value: bool) -> Prediction:
    """`scale` multiplies each vector's distance from fit_var."""
    if source not in SOURCES:
        raise UsageError(f"`predict` cannot read {source!r}. {choose_from(source, SOURCES)}")
    if scale is not None and not math.isfinite(scale):
        raise UsageError(f"The scale is {scale}. Give a finite number.")
    if scale not in (None, 1.0) and source != "sample":
        raise UsageError(f"The scale is {scale:g}, but only samples can be scaled. Leave it out.")
    with session.reading():
        workspace = Workspace(session, ignoring="data")
        ensure_initialised(workspace)
        inputs = workspace.inputs
        batches: Iterable[Floats]
        if source == "sample":
            widest = max(len(inputs.avgint), len(inputs.variables), 1)
            samples = workspace.spooled_samples()
            limits.PREDICTIONS.check(
                samples.size // max(samples.width, 1) * len(inputs.avgint),
                f"The samples, with {len(inputs.avgint):,} avgint rows, make {{}} predictions",
                "Draw fewer samples, or keep fewer rows in avgint.",
                "sample",
            )
            batches = samples.batches(max(_VALUES_PER_BATCH // widest, 1))
        else:
            batches = [workspace.vector(source)[None]]
        if scale is not None:
            fit = workspace.vector("fit_var")
            batches = (fit + scale * (vectors - fit) for vectors in batches)
    if zero_meas_value:
        batches = (without_meas_value(inputs, vectors) for vectors in batches)
    averages = workspace.spool(len(inputs.avgint))
    with start_engine(session.reporter, session.threads) as workers:
        from dismod_py.engine.objective.averages import average_integrands

        for batch in average_integrands(
            inputs.model, inputs.variables, inputs.avgint, batches, workers
        ):
            averages.append(batch)
    prediction = Prediction(inputs, averages, source == "sample")
    prediction.store(session)
    names = {name: cells.tolist() for name, cells in labels.of_avgint(inputs, _COLUMNS).items()}
    session.show_with_names("predict", labels.avgint_ids(inputs).tolist(), names)
    left_out = len(inputs.tables["avgint"]) - len(inputs.avgint)
    session.reporter.note(f"predict: {averages.size} predictions; {left_out} avgint rows left out")
    if averages.size > (shown := vectors_shown(len(inputs.avgint))) * len(inputs.avgint):
        session.reporter.note(f"predict: predict_named shows the first {shown} samples")
    return prediction
