"""What `export`, `report`, `burden`, `check` and `mslt link` ask of a database's results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import ClassVar, TypeVar

import numpy as np

from dismod_py.common.arrays import Floats, Ints
from dismod_py.common.errors import Fault
from dismod_py.common.names import Integrand
from dismod_py.engine.threads import Workers
from dismod_py.estimates.compared import Compared
from dismod_py.estimates.grid import MEANINGS, Extent
from dismod_py.estimates.strata import Places, Sexes
from dismod_py.inputs.background import Background
from dismod_py.inputs.population import Population
from dismod_py.inputs.tables import InputTables
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine

Result = TypeVar("Result")
Covariates = Mapping[int, float]
"""Values by covariate, which replace those of the place."""


class Estimates(ABC):
    """The results of one `fit`, `cascade` or `estimate`, with the draws that belong to them.

    `choice.read_estimates` makes one inside `Session.reading`. Use it outside that, until the
    session ends. Values have the fit and then each draw along their last axis.
    """

    source: ClassVar[str]
    """The command that made them."""
    joint: ClassVar[bool] = True
    """Whether one draw is of the same world in every place."""

    def __init__(
        self, session: Session, tables: InputTables, background: Background, root: int, kept: Ints
    ) -> None:
        """`kept` are the rows of the data table that the model has."""
        self.session, self.tables, self.background, self.kept = session, tables, background, kept
        nodes = tables["node"]
        self.places = Places(nodes.names, nodes.ids("parent"), root)

    @cached_property
    def workers(self) -> Workers:
        engine = start_engine(self.session.reporter, self.session.threads)
        return self.session.resources.enter_context(engine)

    @property
    @abstractmethod
    def sexes(self) -> Sexes: ...

    @property
    @abstractmethod
    def extent(self) -> Extent: ...

    @property
    @abstractmethod
    def draws(self) -> int: ...

    @property
    @abstractmethod
    def draws_from(self) -> str:
        """Where the draws come from, or why there are none."""

    @property
    @abstractmethod
    def doubts(self) -> list[str]:
        """Why these results should not be used as they are, such as that they are out of date."""

    @property
    def caveats(self) -> list[str]:
        """Which results rest on an assumption in place of data."""
        return []

    @property
    def deaths_are_assumed(self) -> bool:
        """Whether excess mortality is a default, which neither data nor the user gave."""
        return False

    def borrowed(self, nodes: Sequence[int]) -> list[str]:
        """What must be said of those of these places that have no effects of their own."""
        return []

    @abstractmethod
    def standing_for(self, node: int) -> int:
        """The node whose curves this one has: itself, one above it, or NONE if it has none."""

    @abstractmethod
    def values(
        self,
        node: int,
        sex: float,
        measures: Sequence[Integrand],
        ages: Floats,
        times: Floats,
        draws: int | None = None,
        covariates: Covariates | None = None,
    ) -> Sequence[Floats] | None:
        """Each measure by (age, time, vector), with at most `draws` draws.

        These describe the population: covariates are the place's own or at their references, and
        no multiplier of how a thing is measured acts. What the model cannot evaluate is NaN, and
        a place and sex without results is None.
        """

    @abstractmethod
    def averaged(
        self,
        node: int,
        sexes: Sequence[float],
        measures: Sequence[Integrand],
        ages: Floats,
        times: Floats,
        draws: int | None = None,
        population: Population | None = None,
    ) -> dict[float, Floats]:
        """For each sex that has results, `values` averaged by (measure, age group, period, vector).

        `ages` and `times` have a row of two limits for each group. The weights are the model's
        population, unless another is given. Both sexes together are the mixture of the two.
        """

    def weighting(self, population: Population) -> Population:
        """The one that `averaged` weights by, when it is given this one."""
        return population

    @abstractmethod
    def compared(self) -> Compared: ...

    def covariates_at(self, node: int, sex: float, ages: Floats, times: Floats) -> Floats:
        """(covariate, age, time): those that `values` is for."""
        by_time = self.background.place_covariates.values(node, sex, times)
        values = np.repeat(by_time[:, None], len(ages), axis=1)
        if self.sexes.is_modelled:
            values[self.sexes.covariate] = sex
        return values

    def over_places(
        self, function: Callable[[int], Result], nodes: Sequence[int], what: str
    ) -> Iterator[Result]:
        """`function` of each node in turn, with progress."""
        return self.session.reporter.counting(map(function, nodes), len(nodes), what)

    def warn_of_doubts(self) -> None:
        for doubt in self.doubts:
            self.session.warn(Fault(doubt))

    @property
    def data_ids(self) -> Ints:
        """The user's id of each row of the data table."""
        return self.tables.own_ids("data", np.arange(len(self.tables["data"])))

    @property
    def data_by_node(self) -> Ints:
        """The number of kept rows of each node and its descendants."""
        return self.places.rows_under(self.tables["data"].ids("node_id")[self.kept])

    @property
    def last_year(self) -> int:
        """The last calendar year with data; without data, the model's last."""
        data = self.tables["data"]
        lower, upper = data["time_lower"][self.kept], data["time_upper"][self.kept]
        years = np.maximum(np.floor(lower), np.ceil(upper) - 1)
        return int(years.max()) if len(years) else int(self.extent.times[1])

    @property
    def learned(self) -> list[str]:
        """What the model found beside the curves, in words."""
        return []

    def summary(self) -> list[str]:
        """A title, and sentences. It makes no draws."""
        extent, places = self.extent, len(self.places.top_down)
        (youngest, oldest), (first, last) = extent.ages, extent.times
        where = self.places.names[self.places.root]
        if places > 1:
            where += f" and the {places - 1:,} places within it"
        measures = ", ".join(MEANINGS[measure][0].lower() for measure in extent.measures)
        return [
            f"Results of `{self.source}` for {where}, from {len(self.kept):,} data rows",
            *self.doubts,
            f"Ages {youngest:g} to {oldest:g}, years {first:g} to {last:g}: {measures}.",
            *self.learned,
            *self.caveats,
        ]

    def __str__(self) -> str:
        if not self.draws:
            return f"from `{self.source}`, without intervals"
        return f"from `{self.source}`, with intervals from {self.draws} draws ({self.draws_from})"
