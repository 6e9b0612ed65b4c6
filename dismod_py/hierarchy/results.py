"""What `estimate` stored, for the commands that show it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.common.errors import Fault, InputError
from dismod_py.common.faults import Faults
from dismod_py.common.names import Integrand, Rate
from dismod_py.hierarchy.tables import ESTIMATE_TABLES
from dismod_py.storage.connection import Database
from dismod_py.storage.tables import Table, read_table
from dismod_py.workspace.session import Session

if TYPE_CHECKING:
    from dismod_py.hierarchy.predictor import Predictor
    from dismod_py.inputs.nine_tables.model import UserTables

NOT_CONVERGED = (
    "The estimate did not settle, so its numbers may be off. Run `check` to see whether the "
    "measures contradict each other, or give a rate that is known with `import --assume`."
)


@dataclass(frozen=True)
class RowResults:
    """For the data rows within the model's reach. The table estimate_data explains them."""

    position: Ints  # in the data table
    used: Bools
    value: Floats
    study_ratio: Floats
    adjustment: Floats
    residual: Floats
    total_residual: Floats


@dataclass(frozen=True)
class CovariateEffect:
    covariate: int
    target: Rate | Integrand
    log_ratio: Floats  # (1 + draws), for one unit


def _damaged(table: str) -> InputError:
    return InputError(
        Fault(f"The {table} table is missing or damaged. Run `estimate` again.", table)
    )


def _table(database: Database, name: str) -> Table:
    if not database.has(name):
        raise _damaged(name)
    faults = Faults()
    table = read_table(database, ESTIMATE_TABLES[name], faults)
    faults.raise_any()
    return table


class HierarchyResults:
    """If it is `outdated`, nodes and rows may no longer be those of `user`, which may be None."""

    def __init__(self, database: Database, user: "UserTables | None") -> None:
        from dismod_py.hierarchy import store

        run, notes = _table(database, "estimate_run"), _table(database, "estimate_note").texts
        arrays = store.read_arrays(database) if database.has("estimate_array") else None
        if arrays is None or len(run) != 1:
            raise _damaged("estimate_array" if arrays is None else "estimate_run")
        self._user, self._arrays, self._posterior = user, arrays, store.posterior_in(arrays)
        self._predictors: dict[int, Predictor] = {}
        self.outdated = user is None or user.digest != run.texts["model_digest"][0]
        self.method = run.texts["method"][0] or ""
        self.draws = len(self._posterior.mixture)
        self.converged = bool(run["converged"][0])
        self.message = "The estimate converged." if self.converged else NOT_CONVERGED
        said = list(zip(notes["kind"], notes["message"], strict=True))
        self.learned, self.assumptions, self.caveats = (
            tuple(message or "" for kind, message in said if kind == wanted)
            for wanted in ("learned", "assumption", "caveat")
        )
        rates = _table(database, "estimate_rate").texts
        self.support = dict(zip(rates["rate_name"], rates["support"], strict=True))
        """By the name of each rate that is not zero: measured, inferred or assumed."""
        self.rates = tuple(str(name) for name in self.support)
        self.sexes: tuple[float, ...] = tuple(arrays["sexes"].tolist())
        self.nodes: Ints = arrays["estimated_nodes"]
        self.ages, self.times = (tuple(arrays[f"data_{x}"].tolist()) for x in ("ages", "times"))
        self.spreads = _table(database, "estimate_spread")
        rows = _table(database, "estimate_data")
        if len(rows) != len(arrays["positions"]):
            raise _damaged("estimate_data")
        names = "model_value", "study_ratio", "adjustment", "residual", "total_residual"
        self.rows = RowResults(arrays["positions"], rows["used"] != 0, *(rows[x] for x in names))

    @classmethod
    def read(cls, session: Session) -> "HierarchyResults | None":
        """Call this inside `session.reading()`. The result needs the database no more."""
        database = session.database
        if not database.has("estimate_run"):
            return None
        from dismod_py.inputs.nine_tables.model import read_user_tables
        from dismod_py.inputs.nine_tables.schema import has_nine_tables

        return cls(database, read_user_tables(database) if has_nine_tables(database) else None)

    @property
    def user(self) -> "UserTables":
        if self._user is None:
            raise InputError("The model has twenty tables now, so its `estimate` is of no use.")
        return self._user

    def _predictor(self, node: int, draws: int | None) -> "Predictor":
        from dismod_py.hierarchy.predictor import Predictor
        from dismod_py.hierarchy.problem import Weights

        if node == NONE or node not in self.nodes:
            raise InputError("A place lies outside the last `estimate`. Run `estimate` again.")
        count = self.draws if draws is None else min(draws, self.draws)
        if count not in self._predictors:
            weights = Weights(self.user.background.population, self.sexes)
            self._predictors[count] = Predictor(self._posterior.first(count), weights)
        return self._predictors[count]

    def _differences(self, covariates: Mapping[int, float] | None) -> dict[int, float]:
        references = self.user.tables["covariate"]["reference"]
        return {k: value - references[k] for k, value in (covariates or {}).items()}

    def averages(
        self,
        node: int,
        sex: float,
        integrands: Sequence[Integrand] | ArrayLike,
        ages: ArrayLike,
        times: ArrayLike,
        draws: int | None = None,
        covariates: Mapping[int, float] | None = None,
    ) -> Floats:
        """See `Predictor.averages`. `covariates` are values by index, in place of the node's."""
        predictor, differences = self._predictor(node, draws), self._differences(covariates)
        return predictor.averages(node, sex, integrands, ages, times, differences)

    def surfaces(
        self,
        node: int,
        sex: float,
        ages: ArrayLike,
        times: ArrayLike,
        draws: int | None = None,
        covariates: Mapping[int, float] | None = None,
    ) -> dict[str, Floats]:
        """See `Predictor.surfaces`."""
        predictor = self._predictor(node, draws)
        return predictor.surfaces(node, sex, ages, times, self._differences(covariates))

    def ratios(self) -> list[CovariateEffect]:
        terms = zip(self._posterior.multipliers, self._posterior.log_ratios().T, strict=True)
        return [CovariateEffect(term.covariate, term.target, draws) for term, draws in terms]

    def place_effects(self) -> dict[str, Any]:
        """By rate name, (1 + draws, node): the log ratio of a place's level to the root's."""
        return {rate.name: levels for rate, levels in self._posterior.place_levels().items()}
