"""The nine tables that a user writes, and the tables in which `init` stores the rest."""

import dataclasses

from dismod_py.storage.connection import Database
from dismod_py.storage.schema import INPUTS, Column, Schema


def _text(name: str, meaning: str) -> Column:
    return Column(name, "text", meaning, nullable=True)


def _real(name: str, meaning: str) -> Column:
    return Column(name, "real", meaning, nullable=True)


def _as_in(table: str, *names: str) -> tuple[Column, ...]:
    return tuple(column for column in INPUTS[table].columns if column.name in names)


OF_STUDIES, OF_OMEGA = "study_effect", "place_omega"

# fmt: off
RATE_SETTINGS = (
    _text("age_knots", "such as '0 20 50 100'; null: from the data"),
    _text("time_knots", "such as '1990 2020'; one knot makes the rate constant in time"),
    _real("age_smoothness", "1 is the default; 2 allows half the change; 0 any change"),
    _real("time_smoothness", "the same over time"),
    _real("lower", "the parent node's least rate, per person-year"),
    _real("upper", "its largest rate; equal to lower: the rate is known"),
    _real("zero_before", "the age up to which the rate is zero"),
    _text("age_trend", "rising or falling; null: either"),
    _real("child_std", "the spread of the child nodes' log rates; 0: no effects"),
)
RECTANGLE = (
    Column("age_lower", "real", "the ages averaged over: those aged 15 to 19 are 15 and 20"),
    Column("age_upper", "real", "at least age_lower"),
    Column("time_lower", "real", "the years averaged over"),
    Column("time_upper", "real", "at least time_lower"),
)
MEASUREMENT = (
    Column("meas_value", "real", "per person-year, or as a proportion"),
    _real("meas_std", "its standard error; null: from sample_size"),
    Column("sample_size", "integer", "the people, or person-years, counted", nullable=True),
    Column("hold_out", "integer", "1 leaves the row out of the fit", nullable=True, default=0),
    _real("eta", "the offset of a log density; null: from the row"),
    Column("nu", "real", "the degrees of freedom of Student's t; null: 5", nullable=True),
)
_PLACE = (
    _text("integrand_name", "such as prevalence; or a column integrand_id"),
    _text("node_name", "or a column node_id"),
    _text("weight_name", "or a column weight_id; null: constant weight"),
)
STUDY = _text("study", "shared by the rows of one source; null: by place, years and measure")
_COVARIATES = "Add a column for each covariate, under its name."

_NINE = (
    Schema("node", "The tree of places. A single root is the parent node.",
        (*_as_in("node", "node_name"), _text("parent", "a node's name or id; null: a root"))),
    Schema("rate", "The rates that are not zero. Only rate_name is needed.",
        (*_as_in("rate", "rate_name"), *RATE_SETTINGS)),
    Schema("integrand", "What rows measure. One that rows give by name need not be listed.",
        (*_as_in("integrand", "integrand_name"),
         _real("minimum_meas_cv", "raises meas_std to this proportion; null: from the scatter"))),
    Schema("data", f"The measurements. {_COVARIATES}",
        (*_PLACE, *RECTANGLE, *MEASUREMENT, _text("density_name", "null: chosen by init"),
         STUDY)),
    Schema("avgint", f"What to predict. {_COVARIATES}", (*_PLACE, *RECTANGLE)),
    Schema("mulcov", "Covariate multipliers. Each is one number.",
        (*_as_in("mulcov", "mulcov_type"),
         _text("rate_name", "for rate_value; or a column rate_id"),
         _text("integrand_name", "for meas_value and meas_noise; or a column integrand_id"),
         _text("covariate_name", "or a column covariate_id"))),
    Schema("covariate", "The covariates.", INPUTS["covariate"].columns),
    Schema("weight", "Weights of averages, such as populations. One row for each grid point.",
        (Column("weight_name", "text", "the same in all rows of one weight"),
         Column("age", "real", "the ages and times of one weight form a full rectangle"),
         _real("time", "null: constant in time"),
         Column("weight", "real", "above 0"))),
    INPUTS["option"],
)
_NODE = Column("node", "text", "a node's name; or a column node_id")
_SEX = _text("sex", "female, male or both; null: both")
_YEAR = _real("year", "2015 stands for the middle of 2015; null: every year")
_BACKGROUND = (
    Schema("population", "Optional: the people. A node without rows has the sum of its children.",
        (_NODE, _SEX,
         Column("age_lower", "real", "those aged 15 to 19 are 15 and 20; groups leave no gap"),
         Column("age_upper", "real", "null: an open group", nullable=True, infinite=True),
         _YEAR,
         Column("people", "real", "at least 0"))),
    Schema("place_covariate", "Optional: the values that a null covariate has in each place.",
        (_NODE, Column("covariate", "text", "a covariate's name"), _SEX, _YEAR,
         Column("value", "real", "interpolated between years"))),
    Schema("assumed_rate", "Optional: rates known from elsewhere. Fits keep them fixed.",
        (Column("measure", "text", "such as remission, duration or excess mortality"),
         Column("value", "real", "per person-year; a duration is in years"),
         _real("lower", "of a 95% range; null: the value is exact"),
         _real("upper", "of that range"))),
)
_STORED = (
    *(Schema(f"supplied_{name}", f"The {name} table that init supplied.", INPUTS[name].columns)
      for name in ("age", "time", "prior", "smooth", "smooth_grid", "rate", "mulcov", "integrand",
                   "option")),
    Schema("supplied_data", "The density of each data row, in the order of that table.",
        (*_as_in("data", "density_id", "eta", "nu"),
         Column("subgroup_id", "integer", "its study; null: as in data", True, refers="subgroup"))),
    Schema("supplied_subgroup", "The studies that have effects, after a row for all others.",
        (Column("subgroup_name", "text", "a study"),)),
    Schema("supplied_covariate", "The covariates that follow the user's.",
        (Column("covariate_name", "text", "unlike any of the user's"),
         Column("purpose", "text", f"{OF_STUDIES} or {OF_OMEGA}"))),
    Schema("supplied_source", "The user's tables as init read them, so that an edit is noticed.",
        (Column("table_name", "text", "one of the nine"), Column("digest", "text", "private"))),
    Schema("assumption", "What init assumed for a model of nine tables.",
        (Column("message", "text", "one assumption"),
         Column("is_detail", "integer", "1 for knots, priors and densities", nullable=True))),
)
# fmt: on

NINE = {table.name: table for table in _NINE}
BACKGROUND = {table.name: table for table in _BACKGROUND}
STORED = {table.name: table for table in _STORED}


def with_optional(columns: tuple[Column, ...], **defaults: float) -> tuple[Column, ...]:
    return tuple(
        dataclasses.replace(c, nullable=True, default=defaults[c.name]) if c.name in defaults else c
        for c in columns
    )


def has_nine_tables(database: Database) -> bool:
    """No smooth table, and no sign of priors by hand, which must not be ignored in silence."""
    if database.has("smooth") or not any(map(database.has, ("node", "rate", "data"))):
        return False
    for name in ("smooth_grid", "prior", "nslist_pair"):
        if database.has(name) and database.execute(f"select 1 from {name} limit 1"):
            return False
    elsewhere = "select 1 from option where option_name = 'other_database' and option_value != ''"
    columns = {name.lower() for name in database.columns("option")}
    return not ({"option_name", "option_value"} <= columns and database.execute(elsewhere))
