"""The tables that `validate` writes, and their reader."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from dismod_py.common.errors import Fault, InputError
from dismod_py.common.faults import Faults
from dismod_py.storage.connection import Database
from dismod_py.storage.schema import Column, Schema
from dismod_py.storage.tables import Table, read_table

if TYPE_CHECKING:
    import pandas as pd

# fmt: off
_TABLES = (
    Schema("validate_run", "What the last `validate` did. One row.", (
        Column("held_out", "text", "study or place"),
        Column("surprising", "text", "a sentence that names the most surprising studies"),
        Column("model_digest", "text", "of the tables that the results belong to"),
    )),
    Schema("validate_measure", "How well each measure was predicted.", (
        Column("measure", "text", "an integrand"),
        Column("rows", "integer", "that were held out and predicted"),
        Column("error", "real", "the mean absolute log_error"),
        Column("bias", "real", "the mean log_error; above 0, predictions are too high"),
        Column("coverage", "real", "the proportion within their 95% predictive interval"),
        Column("log_score", "real", "the mean; of two models of the same rows, higher is better"),
    ), result=True),
    Schema("validate_data", "Each row's prediction by the fit that did not see it.", (
        Column("data_id", "integer", "a row of data", refers="data"),
        Column("fold", "integer", "from 0 to 4"),
        Column("measure", "text", "its integrand"),
        Column("place", "text", "its node"),
        Column("study", "text", "its study"),
        Column("observed", "real", "its value"),
        Column("predicted", "real", "at the row's covariates, for a study without bias"),
        Column("lower", "real", "the 95% predictive interval, with bias and sampling error"),
        Column("upper", "real", "its other end"),
        Column("covered", "integer", "1 if the row's count, rounded, is within that interval"),
        Column("log_error", "real", "log(predicted / observed), with half a case added to each"),
        Column("log_score", "real", "the log of the predicted probability of the row's count"),
        Column("surprise", "real", "standard deviations by which its study exceeds the prediction"),
    ), result=True),
)
# fmt: on

VALIDATE_TABLES = {table.name: table for table in _TABLES}


@dataclass(frozen=True)
class Validation:
    by: str  # study or place
    surprising: str
    measures: Table  # validate_measure
    rows: Table  # validate_data


def current_validation(database: Database, model_digest: str) -> Validation | None:
    """The stored one, unless the model has changed since. Call this inside a transaction.

    `model_digest` is `UserTables.digest`.
    """
    if not all(map(database.has, VALIDATE_TABLES)):
        return None
    faults = Faults()
    run, measures, rows = (read_table(database, schema, faults) for schema in _TABLES)
    faults.raise_any()
    if len(run) != 1:
        message = "The validate_run table is damaged. Run `validate` again."
        raise InputError(Fault(message, "validate_run"))
    by, surprising, digest = (run.texts[column.name][0] or "" for column in run.schema.columns)
    return Validation(by, surprising, measures, rows) if digest == model_digest else None


@dataclass(frozen=True)
class Summary:
    """What the command prints, and the function returns."""

    by: str
    measures: list[tuple[str, int, float, float, float, float]]  # as in validate_measure
    surprising: str

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        names = [column.name for column in VALIDATE_TABLES["validate_measure"].columns]
        frame = pd.DataFrame(self.measures, columns=names)
        frame.attrs["surprising"] = self.surprising
        return frame

    def __str__(self) -> str:
        lines = [
            f"validate: each {self.by} was held out once, and predicted from the rest",
            f"  {'measure':12}{'rows':>8}{'error':>8}{'bias':>8}{'coverage':>10}{'log_score':>11}",
        ]
        lines += [
            f"  {name:12}{rows:8,}{error:8.3f}{bias:8.3f}{coverage:10.1%}{score:11.3f}"
            for name, rows, error, bias, coverage, score in self.measures
        ]
        return "\n".join([*lines, f"  {self.surprising}"])
