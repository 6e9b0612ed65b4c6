"""The tools of dismodat.py. They open the database themselves, and log its name."""

from collections.abc import Sequence

from dismod_py.command_table.entry import COUNT, WORDS, Access, Argument, Command, Group, Kind
from dismod_py.commands import tools
from dismod_py.workspace.session import Call


def _modify(
    call: Call, table: str, column: str, rows: str, value: str, statements: Sequence[str]
) -> None:
    tools.modify(call, table, column, rows, value, *statements)


_PDF = Argument("FILE.pdf", "pdf_file", "the file to write")
_TITLE = Argument("TITLE", "title", "shown on each page", free_text=True)

COMMANDS = [
    Command(
        name="db2csv",
        group=Group.TOOLS,
        summary="write the model and its results as CSV files",
        details="The files go into the database's folder, and show names in place of ids.",
        example="model.db db2csv",
        manual="reference/files.md",
        access=Access.ITSELF,
        run=tools.db2csv,
    ),
    Command(
        name="csv2db",
        group=Group.TOOLS,
        summary="build a small model of one place from two CSV files",
        details="The new model replaces DATABASE.",
        arguments=[
            Argument("CONFIGURE.csv", "configure_csv", "the rates that are not zero"),
            Argument("MEASURE.csv", "measure_csv", "the measurements"),
        ],
        example="model.db csv2db configure.csv measure.csv",
        manual="reference/files.md",
        access=Access.ITSELF,
        run=tools.csv2db,
    ),
    Command(
        name="perturb",
        group=Group.TOOLS,
        summary="multiply the starting or scaling values by random noise",
        details="Each value is multiplied by `exp` of a normal number, and clipped to its prior's "
        "limits.",
        arguments=[
            Argument("start_var|scale_var", "table", "the table to change"),
            Argument("SIGMA", "sigma", "the standard deviation of the normal numbers"),
        ],
        example="model.db perturb start_var 0.2",
        access=Access.ITSELF,
        run=tools.perturb,
    ),
    Command(
        name="modify",
        group=Group.TOOLS,
        summary="set a column by running your Python expressions",
        details="In the expressions, each column's name stands for the row's value. This command "
        "runs your code without restriction, by design, so never pass it text from someone else. "
        "It never evaluates text that it reads from the database.",
        arguments=[
            Argument("TABLE", "table", "the table to change"),
            Argument("COLUMN", "column", "the column to set"),
            Argument("ROW_EXPRESSION", "rows", "true for the rows to change"),
            Argument("VALUE_EXPRESSION", "value", "their new value", free_text=True),
            Argument(
                "STATEMENT ...",
                "statements",
                "run once, before the expressions",
                WORDS,
                optional=True,
                default=(),
            ),
        ],
        example='model.db modify data meas_std "node_id == 2" "2 * meas_std"',
        access=Access.ITSELF,
        run=_modify,
    ),
    Command(
        name="plot_rate_fit",
        group=Group.TOOLS,
        summary="plot the fitted rates",
        arguments=[
            _PDF,
            _TITLE,
            Argument(
                "RATES",
                "rates",
                "the rates to plot, as one argument",
                Kind(lambda _, words: words[0].split()),
            ),
        ],
        example='model.db plot_rate_fit rates.pdf Diabetes "iota chi"',
        manual="reference/files.md",
        access=Access.ITSELF,
        run=tools.plot_rate_fit,
    ),
    Command(
        name="plot_data_fit",
        group=Group.TOOLS,
        summary="plot the data, the model's values and the residuals",
        arguments=[
            _PDF,
            _TITLE,
            Argument("MAX_PLOT", "max_plot", "the most rows to show for each integrand", COUNT),
        ],
        example="model.db plot_data_fit data.pdf Diabetes 500",
        manual="reference/files.md",
        access=Access.ITSELF,
        run=tools.plot_data_fit,
    ),
]
