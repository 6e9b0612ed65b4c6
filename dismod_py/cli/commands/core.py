"""The words of the commands that dismod_at has too."""

import sys
from collections.abc import Sequence

from dismod_py.cli.parser import Command, logged, one_form, whole_number
from dismod_py.commands import tools
from dismod_py.common.errors import UsageError
from dismod_py.common.numbers import parse_number, require_number
from dismod_py.workspace.session import Session


@logged
def _init(session: Session, words: Sequence[str]) -> None:
    from dismod_py.workspace import initialise

    initialise.run(session)


@logged
def _fit(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import fit

    variables, *rest = words
    warm = rest[-1:] == ["warm_start"]
    rest = rest[:-1] if warm else rest
    if len(rest) > 1 or (rest and parse_number(rest[0]) is None):
        raise UsageError(
            f"`fit` does not take {rest[-1]!r} there. Give a simulate index, warm_start, or both."
        )
    fit.run(session, variables, whole_number("simulate index", rest[0]) if rest else None, warm)


@logged
def _predict(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import predict

    source, *rest = words
    zero_meas_value = len(rest) % 2 == 1
    expected = {0: "fit_var"} if len(rest) > 1 else {}
    expected |= {len(rest) - 1: "zero_meas_value"} if zero_meas_value else {}
    for place, word in expected.items():
        if rest[place] != word:
            raise UsageError(f"`predict` does not take {rest[place]!r} there. Write {word}.")
    scale = require_number("scale", rest[1]) if len(rest) > 1 else None
    predict.run(session, source, scale, zero_meas_value)


@logged
def _set(session: Session, words: Sequence[str]) -> None:
    if words[0] == "option":
        from dismod_py.commands import set_option

        set_option.run(session, words[1], words[2])
        return
    from dismod_py.commands import set_table

    if words[0] == "avgint":
        set_table.set_avgint(session)
    else:
        indexed = words[1] == "sample" and len(words) == 3
        index = whole_number("sample index", words[2]) if indexed else None
        set_table.set_var(session, words[0], words[1], index)


def _set_counts(words: Sequence[str]) -> Sequence[int]:
    return {"option": [3], "avgint": [2]}.get(words[0] if words else "", [2, 3])


@logged
def _sample(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import sample

    method, variables, number, *rest = words
    index = whole_number("simulate index", rest[0]) if rest and method != "simulate" else None
    sample.run(session, method, variables, whole_number("number of samples", number), index)


@logged
def _simulate(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import simulate

    simulate.run(session, whole_number("number of sets", words[0]))


@logged
def _hold_out(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import subset

    for_parent = whole_number("max_fit_parent", words[2]) if len(words) % 3 == 0 else None
    balance = None
    if len(words) > 3:
        balance = (
            words[-3],
            require_number("first value", words[-2]),
            require_number("second value", words[-1]),
        )
    subset.hold_out(session, words[0], whole_number("max_fit", words[1]), for_parent, balance)


@logged
def _data_density(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import subset

    if words:
        eta_factor, nu = map(parse_number, words[2:])
        subset.data_density(session, words[0], words[1], eta_factor, nu)
    else:
        subset.restore_densities(session)


@logged
def _bnd_mulcov(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import subset

    subset.bnd_mulcov(
        session, require_number("max_abs_effect", words[0]), next(iter(words[1:]), None)
    )


@logged
def _depend(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import depend

    depend.run(session)


@logged
def _old2new(session: Session, words: Sequence[str]) -> None:
    from dismod_py.commands import old2new

    old2new.run(session)


TOOLS = {
    "db2csv": one_form(
        "", "write the model and its results as CSV files", [0], lambda call, _: tools.db2csv(call)
    ),
    "csv2db": one_form(
        "CONFIGURE.csv MEASURE.csv",
        "build a small model of one node, in place of DATABASE",
        [2],
        lambda call, words: tools.csv2db(call, *words[1:]),
    ),
    "perturb": one_form(
        "start_var|scale_var SIGMA",
        "multiply the values by log-normal noise",
        [2],
        lambda call, words: tools.perturb(call, *words[1:]),
    ),
    "modify": one_form(
        "TABLE COLUMN ROW_EXPRESSION VALUE_EXPRESSION [STATEMENT ...]",
        "set a column, by running your Python expressions",
        range(4, sys.maxsize),
        lambda call, words: tools.modify(call, *words[1:]),
    ),
    "plot_rate_fit": one_form(
        "FILE.pdf TITLE RATES",
        "plot the fitted rates; RATES is one argument, such as 'iota chi'",
        [3],
        lambda call, words: tools.plot_rate_fit(call, words[1], words[2], words[3].split()),
    ),
    "plot_data_fit": one_form(
        "FILE.pdf TITLE MAX_PLOT",
        "plot the data, the model's values and the residuals",
        [3],
        lambda call, w: tools.plot_data_fit(call, w[1], w[2], whole_number("max_plot", w[3]), None),
    ),
}

COMMANDS = {
    "init": one_form("", "list the variables and kept data rows; drop old results", [0], _init),
    "fit": one_form(
        "fixed|random|both [SIMULATE_INDEX] [warm_start]", "estimate the variables", [1, 2, 3], _fit
    ),
    "sample": one_form(
        "joint|asymptotic|censor_asymptotic|simulate fixed|both N [SIMULATE_INDEX]",
        "draw N sets of variables, for intervals",
        [3, 4],
        _sample,
    ),
    "predict": one_form(
        "fit_var|truth_var|sample [fit_var SCALE] [zero_meas_value]",
        "evaluate the avgint rows",
        [1, 2, 3, 4],
        _predict,
    ),
    "set": Command(
        {
            "option NAME VALUE": "set an option; an empty VALUE stores null",
            "avgint data": "replace avgint by a copy of data",
            "start_var|scale_var|truth_var SOURCE [SAMPLE_INDEX]": (
                "copy from prior_mean, fit_var, start_var, scale_var, truth_var or sample"
            ),
        },
        _set_counts,
        _set,
    ),
    "simulate": one_form("N", "simulate N data sets from truth_var", [1], _simulate),
    "hold_out": one_form(
        "INTEGRAND MAX_FIT [MAX_FIT_PARENT] [COVARIATE VALUE_1 VALUE_2]",
        "fit only a random choice of an integrand's rows",
        [2, 3, 5, 6],
        _hold_out,
    ),
    "data_density": one_form(
        "[INTEGRAND DENSITY ETA_FACTOR NU]",
        "change an integrand's density, or restore all",
        [0, 4],
        _data_density,
    ),
    "bnd_mulcov": one_form(
        "MAX_ABS_EFFECT [COVARIATE]", "bound the covariates' effects", [1, 2], _bnd_mulcov
    ),
    "depend": one_form("", "mark the variables that data and priors involve", [0], _depend),
    "old2new": one_form("", "add data.sample_size, which dismod_at needs", [0], _old2new),
    **TOOLS,
}
