"""The commands that dismod_at has too."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dismod_py.command_table.entry import (
    COUNT,
    NUMBER,
    SWITCH,
    TEXT,
    Argument,
    Command,
    Group,
    Kind,
)
from dismod_py.common.numbers import parse_number, require_number, whole_number
from dismod_py.common.results import FitResult
from dismod_py.workspace.session import Session

if TYPE_CHECKING:
    from dismod_py.commands.predict import Prediction

# dismod_at does not look at an index that it has no use for, so it is read only when it is needed.
_INDEX = Kind(TEXT.read, COUNT.check)
_ANY_NUMBER = Kind(NUMBER.read)


def _read_balance(what: str, words: Sequence[str]) -> tuple[str, float, float]:
    covariate, first, second = words
    return covariate, require_number("first value", first), require_number("second value", second)


def _words_or_null(values: Sequence[Any]) -> list[str]:
    return ["null" if value is None else str(value) for value in values]


def _init(session: Session) -> None:
    from dismod_py.workspace import initialise

    initialise.run(session)


def _fit(
    session: Session, variables: str, simulate_index: int | None, warm_start: bool
) -> FitResult:
    from dismod_py.commands import fit

    return fit.run(session, variables, simulate_index, warm_start)


def _sample(
    session: Session, method: str, variables: str, number_sample: int, simulate_index: object
) -> None:
    from dismod_py.commands import sample

    index = None
    if simulate_index is not None and (method != "simulate" or isinstance(simulate_index, int)):
        index = whole_number("simulate index", str(simulate_index))
    sample.run(session, method, variables, number_sample, index)


def _predict(
    session: Session, source: str, scale: float | None, zero_meas_value: bool
) -> "Prediction":
    from dismod_py.commands import predict

    return predict.run(session, source, scale, zero_meas_value)


def _set_option(session: Session, name: str, value: str) -> None:
    from dismod_py.commands import set_option

    set_option.run(session, name, value)


def _set_avgint(session: Session, source: str) -> None:
    from dismod_py.commands import set_table

    set_table.set_avgint(session)


def _set_var(session: Session, table: str, source: str, sample_index: object) -> None:
    from dismod_py.commands import set_table

    indexed = source == "sample" and sample_index is not None
    index = whole_number("sample index", str(sample_index)) if indexed else None
    set_table.set_var(session, table, source, index)


def _simulate(session: Session, number_simulate: int) -> None:
    from dismod_py.commands import simulate

    simulate.run(session, number_simulate)


def _hold_out(
    session: Session,
    integrand: str,
    max_fit: int,
    max_fit_parent: int | None,
    balance: tuple[str, float, float] | None,
) -> None:
    from dismod_py.commands import subset

    subset.hold_out(session, integrand, max_fit, max_fit_parent, balance)


def _data_density(
    session: Session, change: tuple[str, str, float | None, float | None] | None
) -> None:
    from dismod_py.commands import subset

    if change is None:
        subset.restore_densities(session)
    else:
        integrand, density, eta_factor, nu = change
        subset.data_density(session, str(integrand), str(density), eta_factor, nu)


def _bnd_mulcov(session: Session, max_abs_effect: float, covariate: str | None) -> None:
    from dismod_py.commands import subset

    subset.bnd_mulcov(session, max_abs_effect, covariate)


def _depend(session: Session) -> None:
    from dismod_py.commands import depend

    depend.run(session)


def _old2new(session: Session) -> None:
    from dismod_py.commands import old2new

    old2new.run(session)


COMMANDS = [
    Command(
        name="init",
        group=Group.MODEL,
        summary="prepare the model for a fit, and drop old results",
        details="Writes `var`, `data_subset`, `start_var`, `scale_var` and `bnd_mulcov`, and drops "
        "the results of earlier fits. For a model of nine tables, it also chooses the priors and "
        "prints what it assumed.\n\n"
        "A command that needs these tables runs `init` first if there is no `var` table. That "
        "`init` keeps any `start_var`, `scale_var`, `truth_var` or `sample` of the right size.",
        example="model.db init",
        manual="how-to/nine-tables.md",
        run=_init,
    ),
    Command(
        name="fit",
        group=Group.MODEL,
        summary="fit the model to the data, as dismod_at does",
        details="The fit starts from `start_var`, moved inside the limits. If the random effects "
        "have no optimum there, `fit both` starts from a fit of the fixed effects alone. A fit "
        "that does not converge gives a warning: its last values are written, and `fit_status` "
        "says what to change.",
        arguments=[
            Argument(
                "fixed|random|both",
                "variables",
                "`both` is the usual choice. `fixed` holds the random effects at zero, and "
                "`random` holds the fixed effects at `start_var`",
            ),
            Argument(
                "SIMULATE_INDEX",
                "simulate_index",
                "fit this set of `data_sim`, with the fixed effects' prior means from "
                "`prior_sim`. Standard deviations still follow the real `meas_value`",
                COUNT,
                optional=True,
                otherwise="the real data",
            ),
            Argument(
                "warm_start",
                "warm_start",
                "go on from where the last `fit fixed` or `fit both` stopped",
                SWITCH,
                optional=True,
                default=False,
            ),
        ],
        example="model.db fit both",
        manual="explanation/model.md",
        run=_fit,
    ),
    Command(
        name="sample",
        group=Group.MODEL,
        summary="draw sets of the variables, for intervals",
        details="`simulate` needs `simulate N` first, and refits from `start_var`, one set on each "
        "thread. The other methods need a fit with the same variables and SIMULATE_INDEX.",
        arguments=[
            Argument(
                "joint|mcmc|asymptotic|censor_asymptotic|simulate",
                "method",
                "use `joint`, or `mcmc` for slower draws from the exact posterior; the others are "
                "dismod_at's",
            ),
            Argument("fixed|both", "variables", "with `fixed`, the random effects stay at zero"),
            Argument("N", "number_sample", "the number of draws", COUNT),
            Argument(
                "SIMULATE_INDEX",
                "simulate_index",
                "the simulated set that was fitted",
                _INDEX,
                optional=True,
                otherwise="the real data",
            ),
        ],
        example="model.db fit both + sample joint both 1000",
        manual="explanation/intervals.md",
        run=_sample,
    ),
    Command(
        name="predict",
        group=Group.MODEL,
        summary="write the model's value for each row of the avgint table",
        details="`avgint` may be changed without a new `init`. A value that is not finite, or that "
        "rests on a negative prevalence, is an error that names the row, the age and the rates.",
        arguments=[
            Argument("fit_var|truth_var|sample", "source", "the table that holds the variables"),
            Argument(
                "fit_var SCALE",
                "scale",
                "multiply each sample's distance from the fit by SCALE",
                _ANY_NUMBER,
                optional=True,
                otherwise="1",
            ),
            Argument(
                "zero_meas_value",
                "zero_meas_value",
                "leave out the `meas_value` multipliers, and clip the variables to their priors' "
                "limits. Without this word nothing is clipped",
                SWITCH,
                optional=True,
                default=False,
            ),
        ],
        example="model.db predict fit_var",
        run=_predict,
    ),
    Command(
        name="set option",
        group=Group.MODEL,
        summary="set one option",
        details="The value is checked by the next command, so a bad one can always be repaired.",
        arguments=[
            Argument("NAME", "name", "the option"),
            Argument("VALUE", "value", "its value; an empty one stores null", free_text=True),
        ],
        example="model.db set option max_num_iter_fixed 200",
        manual="reference/options.md",
        run=_set_option,
    ),
    Command(
        name="set avgint",
        group=Group.ADVANCED,
        summary="replace the avgint table by a copy of the data",
        details="All the columns are copied, so `predict` then gives a value for each measurement.",
        arguments=[
            Argument("SOURCE", "source", "`data`, the only table that can be copied"),
        ],
        example="model.db set avgint data + predict fit_var",
        run=_set_avgint,
    ),
    Command(
        name="set",
        group=Group.ADVANCED,
        summary="copy values of the variables from one table to another",
        arguments=[
            Argument("start_var|scale_var|truth_var", "table", "the table to write"),
            Argument(
                "SOURCE",
                "source",
                "`prior_mean`, `fit_var`, `start_var`, `scale_var`, `truth_var` or `sample`",
            ),
            Argument(
                "SAMPLE_INDEX",
                "sample_index",
                "which draw to copy; needed with `sample`",
                _INDEX,
                optional=True,
            ),
        ],
        example="model.db fit fixed + set start_var fit_var + fit both",
        run=_set_var,
    ),
    Command(
        name="simulate",
        group=Group.ADVANCED,
        summary="simulate sets of data from known values of the variables",
        details="Writes `data_sim` and `prior_sim`, from `truth_var`.",
        arguments=[Argument("N", "number_simulate", "the number of sets", COUNT)],
        example="model.db set truth_var fit_var + simulate 10",
        run=_simulate,
    ),
    Command(
        name="hold_out",
        group=Group.ADVANCED,
        summary="fit only a random choice of one measure's rows",
        details="Sets `data_subset.hold_out`. A later call for the same integrand replaces the "
        "choice.\n\n"
        "The rows form a list for each child node and one for the parent node. With a COVARIATE, "
        "each list is split into VALUE_1, VALUE_2 and the rest. Shortest first, each list gets an "
        "even part of what is left of MAX_FIT. A budget of about one row for each list is not "
        "spread evenly: one list takes it all.",
        arguments=[
            Argument("INTEGRAND", "integrand", "the measure, such as `prevalence`"),
            Argument("MAX_FIT", "max_fit", "the most rows to leave in later fits", COUNT),
            Argument(
                "MAX_FIT_PARENT",
                "max_fit_parent",
                "a separate budget for the parent node's own rows",
                COUNT,
                optional=True,
                otherwise="they count in MAX_FIT",
            ),
            Argument(
                "COVARIATE VALUE_1 VALUE_2",
                "balance",
                "spread the rows over these two values as well",
                Kind(_read_balance, write=_words_or_null),
                optional=True,
            ),
        ],
        example="model.db hold_out prevalence 200 sex -0.5 0.5",
        run=_hold_out,
    ),
    Command(
        name="data_density",
        group=Group.ADVANCED,
        summary="change the error distribution of one measure's rows",
        details="Changes `data_subset`; binomial rows keep their density.",
        arguments=[
            Argument(
                "INTEGRAND DENSITY ETA_FACTOR NU",
                "change",
                "`eta` becomes ETA_FACTOR times the integrand's median `meas_value`. A number "
                "that the density does not use may be `null`",
                Kind(
                    lambda _, words: (*words[:2], *map(parse_number, words[2:])),
                    write=_words_or_null,
                ),
                optional=True,
                otherwise="all rows get their density from `data` again",
            )
        ],
        example="model.db data_density prevalence log_students 0.01 5",
        run=_data_density,
    ),
    Command(
        name="bnd_mulcov",
        group=Group.ADVANCED,
        summary="bound the effects of covariates",
        details="Bounds each group multiplier, other than those of type `meas_noise`.",
        arguments=[
            Argument(
                "MAX_ABS_EFFECT",
                "max_abs_effect",
                "the largest product of a multiplier with any covariate difference in the data; "
                "`inf` removes the bound",
                _ANY_NUMBER,
            ),
            Argument(
                "COVARIATE", "covariate", "bound only this one", optional=True, otherwise="all"
            ),
        ],
        example="model.db bnd_mulcov 2",
        run=_bnd_mulcov,
    ),
    Command(
        name="depend",
        group=Group.ADVANCED,
        summary="mark the variables that the data and the priors involve",
        details="Marks in `depend_var` the variables that take part in a data row that is not held "
        "out, and those that take part in a prior that is not uniform, whatever their values.",
        example="model.db depend",
        run=_depend,
    ),
    Command(
        name="old2new",
        group=Group.ADVANCED,
        summary="bring an old database up to date for dismod_at",
        details="Adds the column `data.sample_size`. Only dismod_at needs that; dismodpy reads a "
        "database without it.",
        example="model.db old2new",
        run=_old2new,
    ),
]
