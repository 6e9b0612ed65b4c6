"""The tables of a cascade. Their ids do not depend on the order in which the jobs ended."""

from dismod_py.storage.schema import Column, Schema

_JOB = Column("cascade_job_id", "integer", "a row of cascade_job")
_PLACE = (
    Column("node_id", "integer", "a row of node", refers="node"),
    Column("split_value", "real", "of the split covariate; null: not split", nullable=True),
)
_SUMMARY = (
    Column("mean", "real", "of the draws"),
    Column("median", "real", "of the draws"),
    Column("lower", "real", "their 2.5% quantile"),
    Column("upper", "real", "their 97.5% quantile"),
)

# fmt: off
_TABLES = (
    Schema("cascade_run", "What the cascade was asked for. One row.", (
        Column("widen", "real", "the factor on the standard deviations that are passed down"),
        Column("draws", "integer", "for each job"),
        Column("max_rows", "integer", "in one fit; null: all", nullable=True),
        Column("freeze_below", "integer", "multipliers are held below this level", nullable=True),
        Column("split", "text", "the split covariate; null: none", nullable=True),
        Column("split_level", "integer", "the first level that is split"),
        Column("jobs", "integer", "the number of jobs in the whole tree"),
        Column("model_digest", "text", "of the tables that the results belong to"),
        Column("run_digest", "text", "of all else that must be the same to resume"),
    )),
    Schema("cascade_job", "The finished jobs: a row for each node and split value.", (
        *_PLACE,
        Column("parent_job_id", "integer", "gave this one its priors; null: none", nullable=True),
        Column("level", "integer", "0 for the parent node, 1 for its children, and so on"),
        Column("status", "text", "fitted, no_data or failed"),
        Column("message", "text", "how it ended"),
        Column("rows_used", "integer", "data rows in its fit"),
        Column("seconds", "real", "wall time"),
    )),
    Schema("cascade_var", "Each job's variables, but for its children's effects.", (
        _JOB, *_PLACE,
        Column("var_id", "integer", "the row of var that is the same variable at the parent node"),
        Column("fit_value", "real", "the estimate"),
        *_SUMMARY,
    )),
    Schema("cascade_predict", "Each job's predictions for its own node.", (
        _JOB, *_PLACE,
        Column("avgint_id", "integer", "gives covariates and weight; null: the references",
            nullable=True, refers="avgint"),
        Column("integrand_name", "text", "what is predicted"),
        *(Column(f"{axis}_{end}", "real", "as in avgint")
          for axis in ("age", "time") for end in ("lower", "upper")),
        Column("avg_integrand", "real", "at the estimates"),
        *_SUMMARY,
    )),
    Schema("cascade_draw", "Each job's fit and draws. Its id is that of the job.", (
        Column("vectors", "blob",
            "zlib of little-endian doubles: for each variable of the job, the fit and the draws"),
    )),
)
# fmt: on

CASCADE_TABLES = {table.name: table for table in _TABLES}
