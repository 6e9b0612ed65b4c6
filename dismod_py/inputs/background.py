"""What is known beside the measurements: people, places' covariates, assumptions and studies."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dismod_py.common.arrays import NONE, Bools, Floats, Ints
from dismod_py.inputs.assumed_rates import AssumedRate
from dismod_py.inputs.place_covariates import PlaceCovariates, PlaceValues
from dismod_py.inputs.population import WIDE_AGES, Population
from dismod_py.storage.tables import Table


@dataclass(frozen=True)
class Background:
    population: Population
    place_covariates: PlaceCovariates
    assumed_rates: dict[str, AssumedRate]
    studies: Ints
    """Of each data row. Rows that name none share one with those of their place, years and
    measure."""
    study_names: list[str]
    has_studies: bool  # whether any row names one
    sex_covariate: int  # NONE unless one has -0.5 for females and 0.5 for males
    study_covariate: int = NONE  # the one that `init` added to carry the studies' effects

    def sexes(self, rows: Table) -> Floats:
        """Of the rows of data or avgint."""
        if self.sex_covariate == NONE:
            return np.zeros(len(rows))
        return np.nan_to_num(rows[f"x_{self.sex_covariate}"])


def spans_many_ages(rows: Table) -> Bools:
    return rows["age_upper"] - rows["age_lower"] > WIDE_AGES


def sex_covariate_of(tables: Mapping[str, Table]) -> int:
    for j, name in enumerate(tables["covariate"].names):
        named = re.fullmatch(r"([a-z]_)?(sex|gender)", name.casefold())
        if named and not (np.abs(tables["data"][f"x_{j}"]) > 0.5).any():
            return j
    return NONE


def studies_of(tables: Mapping[str, Table], named: Sequence[str | None]) -> tuple[Ints, list[str]]:
    """Each row's study, and the studies' names. `named` may be empty, if no row names one."""
    data = tables["data"]
    codes = {name: code for code, name in enumerate(filter(None, dict.fromkeys(named)))}
    studies = np.full(len(data), NONE)
    if codes:
        studies[:] = [codes.get(name or "", NONE) for name in named]
    rows, names = np.flatnonzero(studies == NONE), list(codes)
    columns = [
        data.ids("node_id"),
        data.ids("integrand_id"),
        data["time_lower"],
        data["time_upper"],
    ]
    keys = np.array(columns, float)[:, rows]
    order = np.lexsort(keys[::-1])
    is_first = np.ones(len(rows), bool)
    is_first[1:] = (keys[:, order[1:]] != keys[:, order[:-1]]).any(axis=0)
    studies[rows[order]] = len(names) + np.cumsum(is_first) - 1
    nodes, integrands = [*tables["node"].names, ""], [*tables["integrand"].names, ""]
    for node, integrand, start, end in keys[:, order[is_first]].T.tolist():
        years = f"{start:g}" if end - start <= 1 else f"{start:g} to {end:g}"
        names.append(f"{nodes[int(node)]}, {years}, {integrands[int(integrand)]}")
    return studies, names


def plain_background(tables: Mapping[str, Table]) -> Background:
    """Of twenty tables, which state none."""
    population, sex = Population.standard(), sex_covariate_of(tables)
    references, parents = tables["covariate"]["reference"], tables["node"].ids("parent")
    covariates = PlaceCovariates(PlaceValues.none(), references, sex, parents, population)
    return Background(population, covariates, {}, *studies_of(tables, ()), False, sex)
