"""Numbers written as text."""

import re

_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf(inity)?)", re.IGNORECASE)


def parse_number(text: str) -> float | None:
    """The number that all of `text` spells, or None. Stricter than float(): no "nan", no "1_0"."""
    return float(text) if _NUMBER.fullmatch(text.strip()) else None
