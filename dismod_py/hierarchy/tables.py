"""The tables that `estimate` writes."""

from dismod_py.storage.schema import Column, Schema

_INTERVAL = (
    Column("lower", "real", "the 2.5% quantile"),
    Column("upper", "real", "the 97.5% quantile"),
)

# fmt: off
_TABLES = (
    Schema("estimate_run", "How the last `estimate` went. One row.", (
        Column("method", "text", "laplace or mcmc"),
        Column("draws", "integer", "joint across places"),
        Column("iterations", "integer", "of the fit"),
        Column("converged", "integer", "1 or 0"),
        Column("r_hat", "real", "the worst; null without MCMC", nullable=True),
        Column("effective_draws", "real", "the fewest; null without MCMC", nullable=True),
        Column("divergences", "integer", "null without MCMC", nullable=True),
        Column("model_digest", "text", "of the tables that the results belong to"),
    ), result=True),
    Schema("estimate_note", "What was learned and what was assumed, in words.", (
        Column("kind", "text", "learned, assumption, or caveat: a result is in doubt"),
        Column("message", "text", "one sentence or two"),
    )),
    Schema("estimate_rate", "The rates that are not zero.", (
        Column("rate_name", "text", "pini, iota, rho, chi or omega"),
        Column("support", "text", "measured, inferred from the other measures, or assumed"),
    )),
    Schema("estimate_effect", "The effect of each covariate.", (
        Column("covariate_name", "text", "as in covariate"),
        Column("target", "text", "the rate or the integrand that it acts on"),
        Column("ratio", "real", "for one unit of the covariate", infinite=True),
        *(Column(end.name, "real", end.meaning, infinite=True) for end in _INTERVAL),
    ), result=True),
    Schema("estimate_spread", "The standard deviations that were learned, on the log scale.", (
        Column("kind", "text", "such as studies, rows, places, or age for the bends of a curve"),
        Column("target", "text", "a rate or an integrand"),
        Column("level", "integer", "of places: 1 for the root's children; otherwise 0"),
        Column("spread", "real", "the estimate"),
        *_INTERVAL,
    ), result=True),
    Schema("estimate_data", "The fit to each data row that is within the model's reach.", (
        Column("data_id", "integer", "a row of data", refers="data"),
        Column("used", "integer", "0 if it is held out, or measures a rate that is not fitted"),
        Column("model_value", "real", "at the row's covariates, without its study's effect"),
        Column("study_ratio", "real", "the factor by which its study is estimated to be off"),
        Column("adjustment", "real", "meas_value times this is at the place's own covariates"),
        Column("residual", "real", "in standard errors, with the study's effect taken away"),
        Column("total_residual", "real", "in standard errors that include the studies' spread"),
    ), result=True),
    Schema("estimate_array", "The fit and its draws, which `export` and others read.", (
        Column("name", "text", "private; a large array takes several rows, in order"),
        Column("content", "blob", "a file in NumPy's .npy format, or the next part of it"),
    )),
)
# fmt: on

ESTIMATE_TABLES = {table.name: table for table in _TABLES}
