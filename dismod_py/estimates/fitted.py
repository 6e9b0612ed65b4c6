"""A database's own fit: how it ended, and the draws that go with it."""

from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import Fault, InputError
from dismod_py.engine.threads import Workers
from dismod_py.estimates.sexes import Sexes, sexes_of
from dismod_py.inputs.read import Inputs
from dismod_py.storage.tables import Table
from dismod_py.workspace.initialise import require_initialised
from dismod_py.workspace.last_fit import LastFit, last_command
from dismod_py.workspace.workspace import Workspace

FRESH_DRAWS = 1000
_FEWEST_DRAWS = 200
_MOST_VALUES = 50_000_000
_SEED_FOR_ZERO = 1


@dataclass(frozen=True)
class Vectors:
    """All that the curves of one place and sex need."""

    values: Floats  # (vector, variable): the fit, and then any draws
    child: int


@dataclass(frozen=True)
class Drawn:
    inputs: Inputs
    sexes: Sexes
    values: Floats  # as in Vectors
    source: str
    """Where the draws come from, or why there are none."""

    @property
    def number(self) -> int:
        return len(self.values) - 1

    def standing_for(self, node: int) -> int:
        """The node whose curves this one has. Only rate_eff_cov tells a child's parts apart."""
        child = self.inputs.node_children[node]
        own = child == NONE or len(self.inputs.tables["rate_eff_cov"])
        return node if own else int(self.inputs.model.children[child])

    def vectors(self, node: int, sex: float) -> Vectors | None:
        return Vectors(self.values, int(self.inputs.node_children[node]))


def _stored_draws(workspace: Workspace, last: LastFit) -> tuple[Floats | None, str]:
    """The sample, if it is of this very fit. Asymptotic draws are too wide for a child."""
    words = last_command(workspace.session.database, "sample", "fit", "init")
    own, index = last.posterior, [] if last.simulate_index is None else [str(last.simulate_index)]
    sound = words[:3] == ["sample", "joint", own.variables] and words[4:] == index
    if words[:3] == ["sample", "simulate", own.variables] and workspace.has("truth_var"):
        sound = np.array_equal(workspace.vector("truth_var"), own.fit)
    return workspace.samples() if sound and workspace.has("sample") else None, " ".join(words)


@dataclass(frozen=True)
class Fitted(LastFit):
    to_data: Table
    stored: Floats | None
    stored_by: str

    @staticmethod
    def read(workspace: Workspace) -> "Fitted":
        """Call this inside `Session.reading`."""
        workspace.require("fit_var")
        require_initialised(workspace)
        last = LastFit.read(workspace)
        stored, by = _stored_draws(workspace, last)
        return Fitted(**vars(last), to_data=workspace.fit_to_data(), stored=stored, stored_by=by)

    def drawn(self, workers: Workers, fewest_stored: int) -> Drawn:
        """With the stored sample if it is large enough, else with fresh joint draws if possible."""
        workspace, fit = self.posterior.workspace, self.posterior.fit[None]
        inputs, sexes = workspace.inputs, sexes_of(workspace.inputs)
        if self.stored is not None and len(self.stored) >= fewest_stored:
            return Drawn(
                inputs, sexes, np.vstack([fit, self.stored]), f"stored by {self.stored_by}"
            )
        number = min(max(_MOST_VALUES // max(fit.size, 1), _FEWEST_DRAWS), FRESH_DRAWS)
        rng = np.random.default_rng(inputs.options.random_seed or _SEED_FOR_ZERO)
        try:
            draws = self.posterior.draws(number, rng, workers)
        except InputError as error:
            workspace.session.warn(Fault(f"There are no intervals. {error.faults[0].message}"))
            return Drawn(inputs, sexes, fit, "none: no joint draws could be made")
        return Drawn(inputs, sexes, np.vstack([fit, draws]), "fresh joint draws")
