"""Numbers written as text."""

import re

from dismod_py.common.errors import UsageError

_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf(inity)?)", re.IGNORECASE)


def parse_number(text: str) -> float | None:
    """The number that all of `text` spells, or None. Stricter than float(): no "nan", no "1_0"."""
    return float(text) if _NUMBER.fullmatch(text.strip()) else None


def require_number(what: str, word: str) -> float:
    number = parse_number(word)
    if number is None:
        raise UsageError(f"The {what} is {word!r}. Give a number.")
    return number


def whole_number(what: str, word: str) -> int:
    number = require_number(what, word)
    if not number.is_integer():
        raise UsageError(f"The {what} is {word!r}. Give a whole number.")
    return int(number)


def parse_threads(source: str, text: str) -> int:
    if not re.fullmatch(r"[1-9][0-9]{0,4}", text):
        raise UsageError(f"{source} is {text!r}. Give a whole number from 1 to 99999.")
    return int(text)
