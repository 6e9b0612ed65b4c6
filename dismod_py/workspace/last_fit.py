"""What the last fit was of, whether the tables still say the same, and which draws are its own."""

import hashlib
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import InputError
from dismod_py.engine.threads import Workers
from dismod_py.storage.connection import Database
from dismod_py.storage.tables import Table
from dismod_py.workspace.posterior import Posterior
from dismod_py.workspace.workspace import Workspace

OUTDATED = (
    "The data, the priors or the options changed after the fit: they no longer give fit_var the "
    "objective in fit_status."
)
_SAME = 1e-6  # relative


def last_command(database: Database, *names: str) -> list[str]:
    """The words of the last of these commands that ended. Clients may have emptied the log."""
    if not {"log_id", "message"} <= database.columns("log").keys():
        return []
    wanted = " or ".join(["message || ' ' like ?"] * len(names))
    query = f"select message from log where {wanted} order by log_id desc limit 1"
    logged = database.execute(query, [f"end {name} %" for name in names])
    return str(logged[0][0]).split()[1:] if logged else []


@dataclass(frozen=True)
class LastFit:
    posterior: Posterior
    status: Table | None  # dismod_at leaves none
    simulate_index: int | None  # of the data that were fitted
    surely_real: bool  # that those were not simulated

    @staticmethod
    def read(workspace: Workspace) -> "LastFit":
        """Call this inside `Session.reading`."""
        words = last_command(workspace.session.database, "fit")
        index = next((int(word) for word in words if word.isdecimal()), None)
        status = workspace.read("fit_status") if workspace.has("fit_status") else None
        real = index is None and (bool(words) or not workspace.has("data_sim"))
        return LastFit(Posterior.read(workspace, simulate_index=index), status or None, index, real)

    @property
    def failure(self) -> str | None:
        """Why the fit did not converge."""
        failed = self.status is not None and self.status["converged"][0] == 0
        return self.status.texts["message"][0] if self.status and failed else None

    def is_outdated(self, workers: Workers) -> bool:
        """Judged by the objective at the fit, which any edit that matters will move."""
        from dismod_py.engine.fitting.fit import Fitter

        status, posterior = self.status, self.posterior
        fit, limits = posterior.fit, posterior.problem.constraints
        known = self.surely_real or self.simulate_index is not None
        if (
            not (status and known)
            or self.failure
            or status.texts["variables"][0] != posterior.variables
        ):
            return False
        inside = np.clip(fit, limits.lower, limits.upper)
        if not np.allclose(inside, fit, rtol=_SAME, atol=1e-12):
            return True
        try:
            with np.errstate(all="ignore"):
                point = Fitter(posterior.problem, workers).point(fit, "fit_var")
        except InputError:
            return True
        return point is None or not np.isclose(point.value, status["objective"][0], _SAME, 1e-3)


def _digest(values: Floats) -> str:
    # SQLite stores -0.0 as 0.
    return hashlib.sha256(np.ascontiguousarray(values + 0.0, "<f8").data).hexdigest()


def record_origin(workspace: Workspace, command: str, draws: Floats, around: Floats | None) -> None:
    """Store what made the sample table. `around` is the fit, or the truth of simulated data."""
    centre = None if around is None else _digest(around)
    workspace.session.replace("sample_origin", [command], [centre], [_digest(draws)])


@dataclass(frozen=True)
class StoredDraws:
    command: str
    values: Floats  # (draw, variable)


def _suits(words: list[str], last: LastFit) -> bool:
    """Asymptotic draws never do: they are too wide for a child."""
    if len(words) < 4 or words[0] != "sample" or words[2] != last.posterior.variables:
        return False
    index = [] if last.simulate_index is None else [str(last.simulate_index)]
    return words[1] == "simulate" or (words[1] in ("joint", "mcmc") and words[4:] == index)


def draws_of(last: LastFit) -> StoredDraws | None:
    """The sample table, if it is of this very fit. Call this inside `Session.reading`.

    sample_origin decides. The log does where dismod_at or an earlier release wrote the sample.
    """
    workspace, fit = last.posterior.workspace, last.posterior.fit
    logged = last_command(workspace.session.database, "sample", "fit", "init")
    if not workspace.has("sample") or logged[:1] in (["fit"], ["init"]):
        return None
    origin = workspace.read("sample_origin").texts if workspace.has("sample_origin") else {}
    recorded = (origin.get("command") or [None])[0]
    if recorded and logged[:3] in ([], recorded.split()[:3]):
        if not _suits(recorded.split(), last) or origin["fit_digest"][0] != _digest(fit):
            return None
        values = workspace.samples()
        is_intact = origin["sample_digest"][0] == _digest(values)
        return StoredDraws(recorded, values) if is_intact else None
    if not _suits(logged, last):
        return None
    if logged[1] == "simulate" and not (
        workspace.has("truth_var") and np.array_equal(workspace.vector("truth_var"), fit)
    ):
        return None
    return StoredDraws(" ".join(logged), workspace.samples())
