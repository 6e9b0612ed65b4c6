"""A database's own fit, and the draws that go with it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dismod_py.common.arrays import NONE, Floats
from dismod_py.common.errors import Fault, InputError, some_of
from dismod_py.estimates.compared import Compared
from dismod_py.estimates.drawn import Drawn, Vectors
from dismod_py.workspace.initialise import require_initialised
from dismod_py.workspace.last_fit import OUTDATED, LastFit, draws_of
from dismod_py.workspace.workspace import Workspace

FRESH_DRAWS = 1000
_FEWEST_STORED = 20
_FEWEST_FRESH = 200
_MOST_VALUES = 50_000_000
_SEED_FOR_ZERO = 1


class Fitted(Drawn):
    source = "fit"

    def __init__(self, workspace: Workspace) -> None:
        workspace.require("fit_var")
        require_initialised(workspace)
        super().__init__(workspace)
        self.last = LastFit.read(workspace)
        self.measurements = self.last.posterior.problem.data
        self._to_data, self._stored = workspace.fit_to_data(), draws_of(self.last)

    @cached_property
    def _drawn(self) -> tuple[Floats, str]:
        """The stored sample if it is large enough, else fresh joint draws if there can be any."""
        posterior = self.last.posterior
        fit = posterior.fit[None]
        if self._stored is not None and len(self._stored.values) >= _FEWEST_STORED:
            return np.vstack([fit, self._stored.values]), f"stored by {self._stored.command}"
        number = min(max(_MOST_VALUES // max(fit.size, 1), _FEWEST_FRESH), FRESH_DRAWS)
        rng = np.random.default_rng(self.inputs.options.random_seed or _SEED_FOR_ZERO)
        try:
            draws = posterior.draws(number, rng, self.workers)
        except InputError as error:
            self.session.warn(Fault(f"There are no intervals. {error.faults[0].message}"))
            return fit, "none: no joint draws could be made"
        return np.vstack([fit, draws]), "fresh joint draws"

    @property
    def root_vectors(self) -> Floats:
        return self._drawn[0]

    @property
    def draws_from(self) -> str:
        return self._drawn[1]

    @cached_property
    def is_outdated(self) -> bool:
        return self.last.is_outdated(self.workers)

    @property
    def doubts(self) -> list[str]:
        if self.last.failure is not None:
            return [f"{self.last.failure} Do not use these estimates until it converges."]
        if self.is_outdated:
            return [f"{OUTDATED} Run `fit` again before using these estimates."]
        return []

    def borrowed(self, nodes: Sequence[int]) -> list[str]:
        places = self.places
        deep = [n for n in nodes if places.root not in (n, places.parents[n])]
        if not (names := [repr(places.names[node]) for node in deep]):
            return []
        return [
            f"`fit` tells apart only the places directly within {places.names[places.root]!r}. "
            f"The rates for {some_of(names, len(names))} are those of a larger area, so their "
            "intervals are too narrow. Use `estimate` or `cascade` for these places."
        ]

    def standing_for(self, node: int) -> int:
        """Only their covariates tell the parts of a child apart."""
        child = self.inputs.node_children[node]
        if child < NONE:
            return NONE
        told_apart = len(self.tables["rate_eff_cov"]) or self.background.place_covariates.covariates
        return node if child == NONE or told_apart else int(self.inputs.model.children[child])

    def vectors(self, node: int, sex: float) -> Vectors | None:
        child = int(self.inputs.node_children[node])
        return None if child < NONE else Vectors(self.root_vectors, child)

    def compared(self) -> Compared:
        data, stored = self.measurements, self._to_data
        factors = self.adjustments(data.rows, self.last.posterior.fit)
        return self.beside(data, stored["avg_integrand"], stored["weighted_residual"], factors)
