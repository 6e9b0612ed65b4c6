"""The 34 options: their defaults, and what each allows."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from dismod_py.common.errors import Fault, choose_from
from dismod_py.common.faults import Faults, show
from dismod_py.common.names import INTEGRAND_NAMES, RATE_NAMES, NoiseEffect
from dismod_py.common.numbers import parse_number
from dismod_py.storage.schema import INPUTS

Parser = Callable[[str], Any]
"""Takes a value, which is empty if null. Raises ValueError with the remedy."""

FORMER_NAMES = {"zero_sum_random": "zero_sum_child_rate"}
_RATE_CASES = [f"iota_{iota}_rho_{rho}" for iota in ("pos", "zero") for rho in ("zero", "pos")]
_DERIVATIVE_TESTS = (
    *("none", "first-order", "second-order", "only-second-order"),
    *("adaptive", "trace-adaptive"),
)
# dismod_at knows nslist_pair only by this misspelling.
_SHARED_TABLES = [*(name for name in INPUTS if name != "option"), "nlist_pair"]


def _number(rule: str, allowed: Callable[[float], bool]) -> Parser:
    def parse(text: str) -> float:
        number = parse_number(text or "0")
        if number is None or not allowed(number):
            raise ValueError(f"Give {rule}.")
        return number

    return parse


def _integer(least: int, most: float = math.inf) -> Parser:
    rule = f"from {least} to {most}" if most < math.inf else f"of at least {least}"
    number = _number(
        f"a whole number {rule}", lambda x: math.isfinite(x) and least <= int(x) <= most
    )
    return lambda text: int(number(text))


def _choice(choices: Iterable[str]) -> Parser:
    def parse(text: str) -> str:
        if text not in choices:
            raise ValueError(f"{text!r} is not allowed. {choose_from(text, choices)}")
        return text

    return parse


def _each(parse: Parser) -> Parser:
    return lambda text: tuple(parse(word) for word in text.split())


def _or_null(parse: Parser, null: Any = None) -> Parser:
    return lambda text: parse(text) if text else null


def _truth(text: str) -> bool:
    return bool(_choice(("true", "false"))(text) == "true")


def _noise_effect(text: str) -> str:
    """The nearest spelling to a removed value means something else, so it is no hint."""
    if text in ("add_std_scale_log", "add_var_scale_log"):
        stem = text.removesuffix("log")
        raise ValueError(
            f"dismod_at has removed that value. It was like {stem}all for rows with a log "
            f"density, and like {stem}none for the others. Set the one that suits the rows with a "
            "meas_noise multiplier. Without such a multiplier, they give the same results."
        )
    return str(_choice(NoiseEffect.__members__)(text))


def _two_widths(text: str) -> tuple[float, ...]:
    if len(text.split()) != 2:
        raise ValueError("Give two numbers: an age width and a time width.")
    return tuple(_each(_number("two numbers of at least 0", lambda x: x >= 0))(text))


def _increasing(text: str) -> tuple[float, ...]:
    ages = tuple(_each(_number("ages, with spaces between them", math.isfinite))(text))
    if any(younger >= older for younger, older in pairwise(ages)):
        raise ValueError("Give the ages in increasing order.")
    return ages


_POSITIVE = _number("a number above 0", lambda x: x > 0)
_TEXT = _or_null(str)


def _option(default: str, parse: Parser) -> Any:
    return field(metadata={"default": default, "parse": parse})


@dataclass(frozen=True)
class Options:
    accept_after_max_steps_fixed: int = _option("5", _integer(1))
    accept_after_max_steps_random: int = _option("5", _integer(1))
    age_avg_split: tuple[float, ...] = _option("", _increasing)
    asymptotic_rcond_lower: float = _option("0.0", _number("0 to 1", lambda x: 0 <= x <= 1))
    avgint_extra_columns: tuple[str, ...] = _option("", _each(str))
    bound_frac_fixed: float = _option(
        "1e-2", _number("a number above 0 and at most 0.5", lambda x: 0 < x <= 0.5)
    )
    bound_random: float = _option(
        "", _or_null(_number("a number of at least 0, or null", lambda x: x >= 0), math.inf)
    )
    compress_interval: tuple[float, float] = _option("0 0", _two_widths)
    data_extra_columns: tuple[str, ...] = _option("", _each(str))
    derivative_test_fixed: str = _option("none", _choice(_DERIVATIVE_TESTS))
    derivative_test_random: str = _option("none", _choice(_DERIVATIVE_TESTS))
    hold_out_integrand: tuple[str, ...] = _option("", _each(_choice(INTEGRAND_NAMES)))
    limited_memory_max_history_fixed: int = _option("30", _integer(1))
    max_num_iter_fixed: int = _option("100", _integer(-1))
    max_num_iter_random: int = _option("100", _integer(-1))
    meas_noise_effect: str = _option("add_std_scale_all", _noise_effect)
    method_random: str = _option("ipopt_random", _choice(("ipopt_random", "ipopt_solve")))
    ode_step_size: float = _option("10.0", _POSITIVE)
    other_database: str | None = _option("", _TEXT)
    other_input_table: tuple[str, ...] = _option("", _each(_choice(_SHARED_TABLES)))
    parent_node_id: int | None = _option("", _or_null(_integer(0)))
    parent_node_name: str | None = _option("", _TEXT)
    print_level_fixed: int = _option("0", _integer(0, 12))
    print_level_random: int = _option("0", _integer(0, 12))
    quasi_fixed: bool = _option("true", _truth)
    random_seed: int = _option("0", _integer(0))
    rate_case: str = _option("iota_pos_rho_zero", _choice([*_RATE_CASES, "trapezoidal", "no_ode"]))
    splitting_covariate: str | None = _option("", _TEXT)
    tolerance_fixed: float = _option("1e-8", _POSITIVE)
    tolerance_random: float = _option("1e-8", _POSITIVE)
    trace_init_fit_model: bool = _option("false", _truth)
    warn_on_stderr: bool = _option("true", _truth)
    zero_sum_child_rate: tuple[str, ...] = _option("", _each(_choice(RATE_NAMES)))
    zero_sum_mulcov_group: tuple[str, ...] = _option("", _each(str))


_FIELDS = {option.name: option.metadata for option in dataclasses.fields(Options)}
OPTION_NAMES = tuple(_FIELDS)
DEFAULTS: dict[str, str] = {name: option["default"] for name, option in _FIELDS.items()}


class OptionTable:
    """The parsed options, and where each was given. A value with a fault is left at its default."""

    def __init__(self, names: list[str], texts: list[str | None], faults: Faults) -> None:
        self._faults, self._texts = faults, texts
        self.rows: dict[str, int] = {}
        values = {name: option["parse"](option["default"]) for name, option in _FIELDS.items()}
        for row, given in enumerate(names):
            name = FORMER_NAMES.get(given, given)
            if name not in _FIELDS:
                remedy = f"There is no such option. {choose_from(name, OPTION_NAMES)}"
                faults.cell("option", row, "option_name", given, remedy)
            elif given == name or name not in names:
                self.rows[name] = row
                try:
                    values[name] = _FIELDS[name]["parse"](texts[row] or "")
                except ValueError as error:
                    self.reject(name, str(error))
        self.values = Options(**values)
        if self.values.quasi_fixed and "second" in self.values.derivative_test_fixed:
            self.reject("derivative_test_fixed", "Use first-order, or set quasi_fixed to false.")
        if "other_input_table" in self.rows and "other_database" not in self.rows:
            self.reject("other_input_table", "Also give the option other_database.")

    def _fault(self, name: str, remedy: str) -> Fault:
        if (row := self.rows.get(name)) is None:
            return Fault(f"The option {name} is not set. {remedy}", "option")
        message = f"option.option_value of {name} is {show(self._texts[row])} in row {row}."
        return Fault(f"{message} {remedy}", "option", row, "option_value")

    def reject(self, name: str, remedy: str) -> None:
        fault = self._fault(name, remedy)
        self._faults.add(fault.message, fault.table, fault.row, fault.column)

    def warn_of(self, name: str, remedy: str) -> None:
        self._faults.warnings.append(self._fault(name, remedy))
