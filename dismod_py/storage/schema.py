"""The one definition of every table of a disease model."""

import re
from collections.abc import Container
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Column:
    name: str
    type: str
    meaning: str
    nullable: bool = False  # such a column may also be absent
    unique: bool = False
    refers: str | None = None
    default: float | None = None  # the value where the column is absent
    infinite: bool = False  # whether infinity has a meaning


@dataclass(frozen=True)
class Schema:
    """A table: its key, `<name>_id`, and then `columns`."""

    name: str
    meaning: str
    columns: tuple[Column, ...]
    optional: bool = False  # absent means empty
    result: bool = False  # computed by a command, so that its numbers must be finite

    @property
    def key(self) -> str:
        return f"{self.name}_id"

    def sql(self, commented: bool = False) -> str:
        lines = [(f"{quote(self.key)} integer primary key", "0, 1, 2, ... without gaps")]
        for column in self.columns:
            unique = " unique" if column.unique else ""
            lines.append((f"{quote(column.name)} {column.type}{unique}", column.meaning))
        if not commented:
            return f"create table {quote(self.name)} ({', '.join(line for line, _ in lines)})"
        width = max(len(line) for line, _ in lines) + 1
        body = "".join(
            f"    {line + (',' if k < len(lines) - 1 else ''):{width}} -- {meaning}\n"
            for k, (line, meaning) in enumerate(lines)
        )
        return f"-- {self.meaning}\ncreate table {quote(self.name)} (\n{body});\n"


def quote(name: str) -> str:
    """A name as an SQL identifier. Backticks, because SQLite reads a missing "name" as text."""
    return "`" + name.replace("`", "``") + "`"


def copied_schema(
    name: str, declared: dict[str, str], without: Container[str] = (), unique: str = ""
) -> Schema:
    """A table with the columns that a database declares. A type is the user's text too."""
    types = {
        heading: kind if re.fullmatch(r"[A-Za-z]*", kind) else quote(kind)
        for heading, kind in declared.items()
        if heading.lower() not in without and heading not in without
    }
    columns = (Column(key, kind, "", unique=key == unique) for key, kind in types.items())
    return Schema(name, "", tuple(columns))


def _table(name: str, meaning: str, *columns: Column, optional: bool = False) -> Schema:
    return Schema(name, meaning, columns, optional)


def _name(table: str, meaning: str = "a distinct name", nullable: bool = False) -> Column:
    return Column(f"{table}_name", "text", meaning, nullable, unique=True)


def _id(table: str, name: str = "", null: str = "") -> Column:
    meaning = f"a row of {table}" + (f"; null: {null}" if null else "")
    return Column(name or f"{table}_id", "integer", meaning, bool(null), refers=table)


def _real(name: str, meaning: str, null: str = "", infinite: bool = False) -> Column:
    meaning += f"; null: {null}" if null else ""
    return Column(name, "real", meaning, bool(null), infinite=infinite)


def _integer(name: str, meaning: str, null: str = "") -> Column:
    return Column(name, "integer", meaning + (f"; null: {null}" if null else ""), bool(null))


def covariate_column(index: int) -> Column:
    return _real(f"x_{index}", f"the value of covariate {index}", "its reference")


_RECTANGLE = (
    _id("integrand"),
    _id("node", null="only for mulcov_N, other rows are left out"),
    Column("subgroup_id", "integer", "a row of subgroup", refers="subgroup", default=0),
    _id("weight", null="constant weight"),
    _real("age_lower", "the interval averaged over; inside the age table's range"),
    _real("age_upper", "at least age_lower"),
    _real("time_lower", "the interval averaged over; inside the time table's range"),
    _real("time_upper", "at least time_lower"),
)
_HOLD_OUT = Column("hold_out", "integer", "1 leaves the row out of the fit", default=0)
_DENSITY_PARAMETERS = (
    _real("eta", "the offset in log(value + eta)", "not a log density"),
    _real("nu", "degrees of freedom, above 2", "not Student's t", infinite=True),
)
_SAMPLE_SIZE = _integer("sample_size", "the number of trials", "not binomial")

# fmt: off
_INPUTS = (
    _table("age", "The ages that grids may use. Cohorts start at the smallest.",
        _real("age", "in any order")),
    _table("time", "The times that grids may use.",
        _real("time", "in any order")),
    _table("integrand", "What rows may measure.",
        _name("integrand", "such as prevalence, or mulcov_N"),
        Column("minimum_meas_cv", "real", "raises meas_std to this fraction of meas_value",
            nullable=True, default=0),
        optional=True),
    _table("density", "The densities that data and priors may use.",
        _name("density", "such as log_gaussian"),
        optional=True),
    _table("covariate", "Row j describes column x_j of data and avgint.",
        _name("covariate"),
        _real("reference", "the value at which the covariate has no effect"),
        _real("max_difference", "rows further from the reference are left out", "no limit", True),
        optional=True),
    _table("node", "The tree of places.",
        _name("node"),
        _id("node", "parent", "a root")),
    _table("subgroup", "Subgroups, group by group. Absent: one group of one subgroup.",
        _name("subgroup"),
        _integer("group_id", "0 in the first row; rises by 1 at each new group"),
        Column("group_name", "text", "the same throughout a group; no spaces"),
        optional=True),
    _table("prior", "Priors on variables and on their differences.",
        _name("prior", nullable=True),
        _real("lower", "the lower limit", "none", True),
        _real("upper", "the upper limit", "none", True),
        _real("mean", "between the limits; also the first start value"),
        _real("std", "the standard deviation", "uniform", True),
        _id("density"),
        *_DENSITY_PARAMETERS,
        optional=True),
    _table("weight", "Functions of age and time that weight averages or give covariate values.",
        _name("weight", nullable=True),
        _integer("n_age", "the number of ages in its grid"),
        _integer("n_time", "the number of times in its grid"),
        optional=True),
    _table("weight_grid", "The values of each weight, on a full rectangle.",
        _id("weight"), _id("age"), _id("time"),
        _real("weight", "above 0 if a data or avgint row uses it"),
        optional=True),
    _table("smooth", "Grids of variables. A mulstd prior adds a multiplier of those priors' std.",
        _name("smooth", nullable=True),
        _integer("n_age", "the number of ages in its grid"),
        _integer("n_time", "the number of times in its grid"),
        _id("prior", "mulstd_value_prior_id", "1"),
        _id("prior", "mulstd_dage_prior_id", "1"),
        _id("prior", "mulstd_dtime_prior_id", "1")),
    _table("smooth_grid", "The priors of each smoothing, on a full rectangle.",
        _id("smooth", null="unused"), _id("age"), _id("time"),
        _id("prior", "value_prior_id", "const_value is given"),
        _id("prior", "dage_prior_id", "no prior on the step to the next age"),
        _id("prior", "dtime_prior_id", "no prior on the step to the next time"),
        _real("const_value", "holds the variable at this value", "value_prior_id is given")),
    _table("nslist", "Lists that give each child its own smoothing.",
        _name("nslist", nullable=True),
        optional=True),
    _table("nslist_pair", "The members of those lists.",
        _id("nslist"), _id("node"), _id("smooth"),
        optional=True),
    _table("rate", "The rates, in any order. One that is not listed is zero.",
        _name("rate", "pini, iota, rho, chi or omega"),
        _id("smooth", "parent_smooth_id", "the rate is zero"),
        _id("smooth", "child_smooth_id", "no effects common to the children"),
        _id("nslist", "child_nslist_id", "no effects of each child's own")),
    _table("mulcov", "Covariate multipliers.",
        Column("mulcov_type", "text", "rate_value, meas_value or meas_noise"),
        _id("rate", null="not rate_value"),
        _id("integrand", null="rate_value"),
        _id("covariate"),
        Column("group_id", "integer", "the group whose rows it acts on", default=0),
        _id("smooth", "group_smooth_id", "no fixed effects"),
        _id("smooth", "subgroup_smooth_id", "no random effects"),
        optional=True),
    _table("avgint", "What to predict. Columns x_0, x_1, ... follow, one for each covariate.",
        *_RECTANGLE,
        optional=True),
    _table("data", "The measurements. Columns x_0, x_1, ... follow, one for each covariate.",
        *_RECTANGLE,
        _HOLD_OUT,
        _id("density"),
        _real("meas_value", "the measured average"),
        _real("meas_std", "its standard deviation", "binomial, or minimum_meas_cv gives it"),
        *_DENSITY_PARAMETERS,
        _SAMPLE_SIZE,
        optional=True),
    _table("option", "Options. An absent row means the default.",
        _name("option", "see docs/reference/options.md"),
        Column("option_value", "text", "null is empty text, not the default", nullable=True)),
    _table("rate_eff_cov", "Covariates that vary with age and time along cohorts.",
        _id("node"), _id("covariate"),
        _real("split_value", "a value of the option splitting_covariate", "no splitting"),
        _id("weight"),
        optional=True),
)


def _per_variable(name: str, meaning: str) -> Schema:
    return _table(name, f"{meaning} One row for each var.", _real(f"{name}_value", "the value"))


def _hessian(name: str, meaning: str) -> Schema:
    return _table(name, f"{meaning} The lower triangle, without its zeros.",
        _id("var", "row_var_id"), _id("var", "col_var_id"),
        Column(f"{name}_value", "integer", "a real number; the type is dismod_at's"))


_OUTPUTS = (
    _table("var", "The variables; random effects first. Written by init.",
        Column("var_type", "text", "rate, mulcov_ and a mulcov_type, or mulstd_ and a prior kind"),
        _id("smooth"),
        *(_id(table, null="does not apply")
          for table in ("age", "time", "node", "rate", "integrand", "covariate", "mulcov")),
        _integer("group_id", "of a group multiplier", "does not apply"),
        _id("subgroup", null="does not apply")),
    _table("data_subset", "The data rows that are kept. Fits take these columns from here.",
        Column("data_id", "integer", "a row of data", unique=True, refers="data"),
        _HOLD_OUT, _id("density"), *_DENSITY_PARAMETERS, _SAMPLE_SIZE),
    _per_variable("start_var", "Where a fit starts."),
    _per_variable("scale_var", "Where the gradient that scales tolerance_fixed is taken."),
    _per_variable("truth_var", "Values to simulate or predict from."),
    _table("bnd_mulcov", "Bounds on the group multipliers. One row for each mulcov.",
        _real("max_mulcov", "the largest absolute value", "no bound", True),
        _real("max_cov_diff", "the covariate's largest distance from its reference in the data")),
    _table("age_avg", "The ages at which the ODE is stepped.",
        Column("age", "real", "ascending", unique=True)),
    _table("fit_var", "The fit. One row for each var.",
        _real("fit_var_value", "the estimate"),
        *(_real(f"residual_{kind}", f"the weighted residual of the {kind} prior", "none or uniform")
          for kind in ("value", "dage", "dtime")),
        *(Column(f"lagrange_{kind}", "real", "> 0 at the upper limit, < 0 at the lower", default=0)
          for kind in ("value", "dage", "dtime"))),
    _table("fit_data_subset", "The fit to the data. One row for each data_subset.",
        _real("avg_integrand", "the model's value"),
        _real("weighted_residual", "measured minus model, in standard deviations", "undefined")),
    _table("fit_status", "How the last fit ended. One row.",
        Column("variables", "text", "fixed, random or both"),
        _integer("converged", "0 or 1"),
        Column("message", "text", "how it ended; if it did not converge, what to change"),
        _integer("iterations", "of the outer optimiser"),
        _real("objective", "the negative log of the Laplace approximation", "undefined"),
        _real("optimality", "the scaled error that tolerance_fixed applies to", "fit random"),
        _real("seconds", "wall time")),
    _table("trace_fixed", "The outer optimiser's iterations; row 0 is the start.",
        _integer("iter", "equal to the id"),
        _real("obj_value", "the objective"),
        _real("inf_pr", "the largest violation of a constraint"),
        _real("inf_du", "the scaled optimality error"),
        _real("mu", "the barrier parameter"),
        _real("d_norm", "the largest component of the step"),
        _real("regularization_size", "the shift added to the Hessian"),
        _real("alpha_du", "the dual step length"),
        _real("alpha_pr", "the primal step length"),
        _integer("ls_trials", "points tried in the line search"),
        _integer("restoration", "always 0")),
    _hessian("hes_fixed", "The Hessian in the fixed effects, on the scale of the optimiser."),
    _hessian("hes_random", "The Hessian in the random effects at the fit."),
    _table("mixed_info", "The sizes of the last fit.",
        Column("mixed_name", "text", "such as n_fixed or n_random", unique=True),
        _integer("mixed_value", "the size")),
    _table("ipopt_info", "What warm_start resumes from. One row, with id 1.",
        Column("warm_start", "blob", "private")),
    _table("predict", "Predictions: each kept avgint row, for each sample.",
        _integer("sample_index", "the sample", "predicted from fit_var or truth_var"),
        _id("avgint"),
        _real("avg_integrand", "the model's value")),
    _table("sample", "Draws of all variables, one after the other. Only var_value is read.",
        _integer("sample_index", "the draw", "by position"),
        _id("var", null="by position"),
        _real("var_value", "the value")),
    _table("mcmc_status", "How the chains of the last `sample mcmc` went. One row.",
        _integer("converged", "1 if no diagnostic gave a warning, else 0"),
        _integer("chains", "their number"),
        _integer("steps", "of all chains, after the warm-up"),
        _integer("divergences", "how many of those steps diverged"),
        _real("max_r_hat", "the largest R-hat of any variable"),
        _real("min_ess", "the least effective sample size, bulk or tail")),
    _table("mcmc_var", "The diagnostics of the last `sample mcmc`. One row for each var.",
        _real("r_hat", "rank-normalised split R-hat; near 1 if the chains agree", "constant"),
        _real("ess_bulk", "the effective sample size for the centre", "constant"),
        _real("ess_tail", "the same for the 5% and 95% quantiles", "constant")),
    _table("sample_origin", "What made the sample table, so that it is used only with its own fit.",
        Column("command", "text", "such as sample joint both 1000"),
        Column("fit_digest", "text", "of the fit that the draws are around", nullable=True),
        Column("sample_digest", "text", "of the draws")),
    _table("data_sim", "Simulated data sets, one after the other.",
        _integer("simulate_index", "the set", "by position"),
        _id("data_subset", null="by position"),
        _real("data_sim_value", "takes the place of meas_value")),
    _table("prior_sim", "Simulated prior means, one set after the other.",
        _integer("simulate_index", "the set", "by position"),
        _id("var", null="by position"),
        *(_real(f"prior_sim_{kind}", f"the mean of the {kind} prior", "none or uniform")
          for kind in ("value", "dage", "dtime"))),
    _table("depend_var", "Which terms each variable takes part in. One row for each var.",
        _integer("data_depend", "1 if a data row that is not held out involves it"),
        _integer("prior_depend", "1 if a prior that is not uniform involves it")),
    _table("log", "What each command did. Only ever appended to.",
        Column("message_type", "text", "command, warning or error"),
        Column("table_name", "text", "where a fault lies", nullable=True),
        _integer("row_id", "the id of its row", "none"),
        _integer("unix_time", "in seconds"),
        Column("message", "text", "for a command: begin or end, and its words")),
)
# fmt: on

INPUTS = {table.name: table for table in _INPUTS}
OUTPUTS = {table.name: replace(table, result=True) for table in _OUTPUTS}
TABLES = INPUTS | OUTPUTS
