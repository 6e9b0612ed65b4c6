"""`mslt link`: a chronic disease from a fitted model."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from dismod_py.cascade.results import CascadeResults
from dismod_py.common.arrays import NONE, Floats, Ints
from dismod_py.common.errors import Fault, InputError, UsageError, choose_from
from dismod_py.common.names import Integrand
from dismod_py.engine.model.points import point_rows
from dismod_py.engine.model.structure import Weighting
from dismod_py.files.read_csv import key_of
from dismod_py.inputs.read import Inputs
from dismod_py.life_table import store
from dismod_py.life_table.core.frames import MAX_AGE, Frame
from dismod_py.workspace.initialise import require_initialised
from dismod_py.workspace.session import Session
from dismod_py.workspace.start_engine import start_engine
from dismod_py.workspace.workspace import Workspace

_INTEGRANDS = {
    "incidence": Integrand.Sincidence,
    "remission": Integrand.remission,
    "case_fatality": Integrand.mtexcess,
    "prevalence": Integrand.prevalence,
}


@dataclass(frozen=True)
class Link:
    name: str
    fit: str
    disability_rate: float
    node: str | None
    year: float | None
    covariates: Mapping[str, Mapping[str, float]]  # by sex


class _Fit:
    """The linked file, which is only read: its cascade if it has one, else its fit and samples."""

    def __init__(self, session: Session) -> None:
        self.doubts: list[str] = []
        with session.reading():
            workspace = Workspace(session)
            self.inputs, self._cascade = workspace.inputs, CascadeResults.read(workspace)
            if self._cascade is not None:
                return
            workspace.require("fit_var")
            require_initialised(workspace)
            self._vectors = workspace.vector("fit_var")[None]
            if workspace.has("sample"):
                self._vectors = np.vstack([self._vectors, workspace.samples()])
            database, failed = session.database, "select 1 from fit_status where not converged"
            if "converged" in database.columns("fit_status") and database.execute(failed):
                self.doubts.append("did not converge. Its fit_status says what to change.")

    def at(self, node: int, sex: str, given: Mapping[str, float]) -> tuple[Floats, int]:
        """The fit and then the draws; and the child whose effects in them apply to the node."""
        cascade, name = self._cascade, self.inputs.tables["node"].names[node]
        if cascade is None:
            limits = self.inputs.variables.lower, self.inputs.variables.upper
            return np.clip(self._vectors, *limits), self.inputs.node_children[node]
        split = cascade.run.recipe.split
        job = cascade.job(node, None if split is None else given.get(split))
        values = [value for own, value in cascade.jobs if own == node and value is not None]
        if job is None and values:
            raise UsageError(
                f"The cascade has results for {name!r} at {split} = {', '.join(map(str, values))}. "
                f"Give one of those, as in --sex {sex}:{split}=VALUE."
            )
        vectors = None if job is None else cascade.vectors(job)
        if job is None or vectors is None:
            raise InputError(
                f"the cascade has no estimates for {name!r}. See its cascade_job table."
            )
        if job.status != "fitted":
            self.doubts.append(f"is not of the data of {name!r}. {job.message}")
        elif job.warned:
            self.doubts.append(f"has a warning for {name!r}. {job.message}")
        return vectors, NONE


@contextmanager
def _opened(session: Session, path: str) -> Iterator[_Fit]:
    with Session.read_only(path, session.reporter) as own:
        try:
            yield (fit := _Fit(own))
        except InputError as error:
            faults = (
                dataclasses.replace(f, message=f"In {path}: {f.message}") for f in error.faults
            )
            raise InputError(*faults) from None
    for doubt in dict.fromkeys(fit.doubts):
        session.warn(Fault(f"The fit in {path} {doubt}"))


def _place(inputs: Inputs, link: Link) -> tuple[int, float]:
    names, times = inputs.tables["node"].names, inputs.tables["time"]["time"]
    reachable = [
        name for name, child in zip(names, inputs.node_children, strict=True) if child >= NONE
    ]
    if link.node is not None and link.node not in reachable:
        raise UsageError(
            f"The fit does not cover the node {link.node!r}. {choose_from(link.node, reachable)}"
        )
    grids = [inputs.model.smoothings[piece.smoothing].grid for piece in inputs.variables.pieces]
    by_time = any(len(grid.times) > 1 for grid in grids) or len(inputs.tables["rate_eff_cov"])
    year = float(times[0]) if link.year is None else link.year
    if (link.year is None and by_time) or not times.min() <= year <= times.max():
        raise UsageError(
            f"The fit covers the years {times.min():g} to {times.max():g}. Give one with --year."
        )
    return inputs.model.parent_node if link.node is None else names.index(link.node), year


def _at(weighting: Weighting, ages: Floats, year: float) -> Floats:
    lines = weighting.values.reshape(len(weighting.grid.ages), -1)
    return np.interp(
        ages, weighting.grid.ages, [np.interp(year, weighting.grid.times, line) for line in lines]
    )


def _covariates(
    inputs: Inputs, sex: str, given: Mapping[str, float], node: int, ages: Floats, year: float
) -> tuple[Floats, Ints]:
    """The differences from the references, by age; and each covariate's rate_eff_cov weighting."""
    model, names = inputs.model, inputs.tables["covariate"].names
    values = model.references.copy()
    for name, value in given.items():
        if name not in names or not np.isfinite(value):
            raise UsageError(
                f"The fit has no covariate {name!r} that can be {value}. {choose_from(name, names)}"
            )
        values[names.index(name)] = value
    for name in (names[m.covariate] for m in model.multipliers if m.rate is not None):
        if key_of(name) == "sex" and name not in given:
            raise UsageError(
                f"The fit's rates depend on {name}. Give its value, as in --sex {sex}:{name}=VALUE."
            )
    table, splitting = inputs.tables["rate_eff_cov"], inputs.options.splitting_covariate
    own = table.ids("node_id") == node
    if splitting is not None:
        own &= table["split_value"] == values[names.index(splitting)]
        if not own.any():
            raise UsageError(
                f"rate_eff_cov has no row for that value of {splitting}. Give one that it has."
            )
    weights, by_age = np.full(len(names), NONE), np.tile(values, (len(ages), 1))
    for covariate, weight in zip(
        table.ids("covariate_id")[own], table.ids("weight_id")[own], strict=True
    ):
        if names[covariate] not in given:
            weights[covariate], by_age[:, covariate] = (
                weight,
                _at(model.weightings[weight], ages, year),
            )
    return by_age - model.references, weights


def _predict(
    session: Session, fit: _Fit, link: Link, sexes: dict[str, Mapping[str, float]]
) -> tuple[Floats, Floats]:
    """The whole ages, and the values by (vector, sex, quantity, age)."""
    inputs = fit.inputs
    model, (node, year) = inputs.model, _place(inputs, link)
    ages = np.arange(
        max(np.ceil(model.age_grid[0]), 0), min(model.age_grid[-1] + 1e-9, MAX_AGE + 1)
    )
    if not len(ages):
        raise InputError(f"The ages of {link.fit} include no whole year. Fit a wider range.")
    kinds, years = list(_INTEGRANDS.values()), np.full(len(ages), year)
    found: list[Floats] = []
    with start_engine(session.reporter, session.threads) as workers:
        from dismod_py.engine.objective.averages import average_integrands

        for sex, given in sexes.items():
            covariates = _covariates(inputs, sex, given, node, ages, year)
            vectors, child = fit.at(node, sex, given)
            own, rows = point_rows(model, kinds, ages, years, node, child, *covariates)
            found += average_integrands(own, inputs.variables, rows, [vectors], workers)
    return ages, np.stack(found, axis=1).reshape(
        len(vectors), len(sexes), len(_INTEGRANDS), len(ages)
    )


def run(session: Session, link: Link) -> None:
    if not 0 <= link.disability_rate <= 1:
        raise UsageError(f"The disability rate is {link.disability_rate:g}. Give 0 to 1.")
    with session.reading():
        names = ("cohort", "acute", "chronic", "chronic_draw")
        cohorts, acute, chronic, draws = (
            store.read_frame(session, f"mslt_{name}") for name in names
        )
    if not link.name.strip() or store.is_one_of(acute, [link.name]).any():
        raise UsageError(f"The name {link.name!r} is empty, or an acute disease's. Choose another.")
    known = sorted(set(cohorts["sex"]))
    sexes = {key_of(sex): values for sex, values in link.covariates.items()} or {
        sex: {} for sex in known
    }
    if not sexes or (known and sexes.keys() != set(known)):
        wanted = ", ".join(known) or "each sex of the cohorts"
        raise UsageError(
            f"Give --sex SEX:COVARIATE=VALUE for {wanted}, or load the cohorts and give none."
        )
    with _opened(session, link.fit) as fit:
        ages, values = _predict(session, fit, link, sexes)

    vector, sex, age = (index.ravel() for index in np.indices((len(values), len(sexes), len(ages))))
    columns = {"disease": np.full(len(age), link.name, object), "draw": vector.astype(float)}
    columns |= {"sex": np.array(list(sexes), object)[sex], "age": ages[age]}
    columns |= {name: values[:, :, k].ravel() for k, name in enumerate(_INTEGRANDS)}
    columns |= {"disability_rate": np.full(len(age), link.disability_rate)}
    columns |= {"source": np.full(len(age), link.fit, object)}

    def reject(row: int, column: str, remedy: str) -> NoReturn:
        value = f"{column} is {columns[column][row]:g} at age {ages[age[row]]:g}"
        raise InputError(f"In {link.fit}, {value}. Give its prior limits that rule that out.")

    Frame(link.fit, columns, reject).check_ranges()
    frames = {}
    for name, old, own in [
        ("mslt_chronic", chronic, vector == 0),
        ("mslt_chronic_draw", draws, vector > 0),
    ]:
        new = Frame(link.fit, {column: columns[column][own] for column in old.columns}, reject)
        frames[name] = store.joined(new, old, ~store.is_one_of(old, [link.name]))
    store.write_inputs(session, frames)
    session.reporter.note(
        f"mslt link: {link.name}, ages {ages[0]:g} to {ages[-1]:g}, {len(values) - 1} draws"
    )
