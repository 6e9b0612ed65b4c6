"""What to divide each row's values by. A unit that is in doubt is an error."""

import math
from collections.abc import Iterable

import numpy as np

from dismod_py.common.arrays import Bools, Floats
from dismod_py.common.errors import UsageError, choose_from
from dismod_py.common.faults import show
from dismod_py.common.names import INTEGRAND_NAMES
from dismod_py.common.numbers import parse_number
from dismod_py.files.text_column import TextColumn
from dismod_py.importing.columns import SheetColumns
from dismod_py.importing.problems import Mend
from dismod_py.importing.vocabulary import (
    DURATION,
    IN_MULTIPLES,
    MEASURE_WORDS,
    MULTIPLES,
    PLAIN_UNITS,
    PROPORTIONS,
    RATIOS,
    SHORT_RATES,
    SHORT_TIMES,
    UNSCALED,
    measure_of,
    names_a_unit,
    plain,
    time_unit_of,
    unit_of,
)

_LARGEST = {"remission": 20.0, "mtexcess": 5.0, "mtwith": 5.0, "mtall": 2.0, "mtother": 2.0}
"""Above this, or above 1, a rate without a stated unit is more likely not per person-year."""
_LONGEST = 100.0  # years of a duration
_BY_SIGN = -1.0  # in place of a divisor: the value has a percent sign
_MOST_DESIGN_EFFECT = 30.0  # of a standard error over that of a simple count
_UNIT_FLAGS = "Give the unit with --per 100000 or --percent; --per 1 says that it is meant."


def known_measure(word: str, flag: str) -> str:
    if (name := measure_of(word)) is None:
        remedy = choose_from(word, [*INTEGRAND_NAMES, DURATION])
        raise UsageError(f"{flag} knows no measure {word!r}. {remedy}")
    return name


def _divisor(text: str) -> float:
    if plain(text) in PLAIN_UNITS:
        return 1.0
    number = parse_number(text.casefold().removeprefix("per"))
    if number and 1 <= number < math.inf and math.log10(number) % 1 == 0:  # as in `per 1.0`
        return number
    return unit_of(text) or unit_of(f"per {text}") or np.nan


class Units:
    """`per` has each row's divisor, or NaN where nothing states one."""

    def __init__(self, columns: SheetColumns, measures: TextColumn, usual: float | None) -> None:
        """`usual` is the unit of the file's layout."""
        self._columns, self._measures, self._sheet = columns, measures, columns.sheet
        self._scalable, self._values = ~measures.isin(UNSCALED), columns.roles.get("mean")
        self._raw = columns.numbers(columns.take("mean", optional=True))
        self._signed = np.zeros(len(measures), bool)
        if self._values is not None:
            self._signed = columns.cells.in_percent(self._values)
        self.per = self._flagged()
        for role in ("unit", "measure"):
            self._read_cells(role)
        if usual is not None:
            self.per[np.isnan(self.per) & self._scalable] = usual
        self._read_heading()
        self._read_metric()
        self._check_headings()
        self._refuse_gaps()
        self.per[self._signed & (self.per != 100)] = _BY_SIGN

    def _flagged(self) -> Floats:
        request, per = self._columns.request, np.full(len(self._measures), np.nan)
        if "" in request.per:
            per[self._scalable] = request.per[""]
        if request.percent:
            per[self._measures.isin(PROPORTIONS) if "" in request.per else self._scalable] = 100.0
        for word, number in request.per.items():
            if word:
                per[self._measures.isin([known_measure(word, "--per")])] = number
        return per

    def _mends(self, rows: Bools, divisor: float) -> list[Mend]:
        """The flags that give the measures of these rows a divisor."""
        names = self._measures.take(rows & self._columns.kept).distinct()
        return [Mend("per", divisor, name) for name in names]

    def _read_cells(self, role: str) -> None:
        """A unit may be stated in a column of its own, or beside the measure."""
        columns, lasting = self._columns, self._measures.isin([DURATION])
        if (place := columns.take(role)) is None:
            return
        texts = columns.texts(place)
        stated = np.where(lasting, texts.map(time_unit_of, float), texts.map(_divisor, float))
        short = texts.map(lambda text: bool(SHORT_RATES.search(text)), bool)
        columns.reject(short & ~lasting, place, "Convert such rates to ones per year.")
        remedy = "The flags give another unit. Leave them out, or correct it."
        columns.reject(np.abs(stated - self.per) > 0, place, remedy)
        self.per = np.where(np.isnan(self.per), stated, self.per)
        if role == "unit":
            unclear = np.isnan(self.per) & ~texts.isin([""]) & ~self._measures.isin(RATIOS)
            unclear &= ~(lasting & (texts.map(_divisor, float) == 1))
            columns.reject(unclear, place, f"That unit is not known. {_UNIT_FLAGS}")

    def _read_heading(self) -> None:
        """The heading of the values gives their unit if they are all of one measure."""
        names = self._measures.take(self._columns.kept).distinct()
        if self._values is not None and len(names) == 1 and names[0] not in RATIOS:
            heading = self._sheet.header[self._values]
            unit = time_unit_of(heading) if names == [DURATION] else unit_of(heading)
            self.per[np.isnan(self.per)] = unit or np.nan

    def _read_metric(self) -> None:
        columns = self._columns
        if (place := columns.roles.get("metric")) is not None:
            rows = columns.texts(place).respelled(plain).isin(["rate"]) & np.isnan(self.per)
            remedy = f"Such rates are usually per 100,000. {_UNIT_FLAGS}"
            columns.reject(rows & self._scalable, place, remedy, Mend("per", 1e5, ""))

    def _refuse_texts(self, texts: Iterable[str], remedy: str, rows: Bools | None = None) -> None:
        """The unit that a text names is proposed for the `rows`."""
        if (text := next(iter(texts), None)) is not None:
            unit = unit_of(text)
            mends = self._mends(rows, unit) if unit and rows is not None else []
            message = f"{self._sheet.path} says {show(' '.join(text.split()))}. {remedy}"
            self._columns.findings.refuse(message, *mends)
            if rows is not None:
                self.per[rows] = unit or np.inf  # so that their size is not refused as well

    def _check_headings(self) -> None:
        """Headings, titles and footnotes may name a unit, but not say which rows it is of."""
        columns, sheet, roles = self._columns, self._sheet, self._columns.roles
        around = [sheet.title, *columns.footnotes]

        def headings(*among: str) -> list[str]:
            return [sheet.header[roles[role]] for role in among if role in roles]

        def contradicted(text: str) -> bool:
            return bool(unit := unit_of(text)) and not (self.per[columns.kept] == unit).any()

        values, counts = headings("mean"), headings("cases", "sample_size")
        if (columns.kept & self._scalable & ~self._measures.isin(PROPORTIONS)).any():
            short = [*filter(SHORT_RATES.search, values + around)]
            short += filter(SHORT_TIMES.search, counts)
            self._refuse_texts(short, "Give rates per year, and remove those words.")
        if counts:
            scaled = [*filter(MULTIPLES.search, counts), *filter(IN_MULTIPLES.search, around)]
            self._refuse_texts(scaled, "Give the numbers in full, without that.")
        bare = columns.kept & ~self._signed & (self._raw > 0) & self._scalable
        if (bare & (self.per > 1)).any():
            remedy = "The flags give another unit. Correct one of the two."
            self._refuse_texts(filter(contradicted, [*values, sheet.title]), remedy)
        if (unknown := bare & np.isnan(self.per)).any():
            self._refuse_texts(filter(names_a_unit, values + around), _UNIT_FLAGS, unknown)
        for role in {"standard_error", "lower", "upper"} & roles.keys():
            if columns.kept.any() and not columns.cells.in_percent(roles[role]).any():
                remedy = (
                    "The values are in another unit. Give both in one, with --per or --percent."
                )
                self._refuse_texts(filter(contradicted, headings(role)), remedy)

    def _refuse_gaps(self) -> None:
        """A row that gives no unit, among rows of its measure that do, may well share theirs."""
        rows = self._columns.kept & (self._raw > 0)
        for name in self._measures.take(rows & (self._signed | (self.per > 1))).distinct():
            gaps = rows & self._measures.isin([name]) & np.isnan(self.per) & ~self._signed
            remedy = f"Other rows of {name} give a unit, and this one none. Add it."
            self._columns.reject(gaps, self._columns.roles["mean"], remedy)

    def scaled(self, role: str) -> Floats:
        """A column in the model's units. A cell with a percent sign has its own unit."""
        columns, per = self._columns, self.per
        place = columns.take(role, optional=True)
        values = self._raw if role == "mean" else columns.numbers(place)
        if place is None:
            return values
        signed = columns.cells.in_percent(place)
        remedy = "The row's value has a percent sign. Write this cell as a percentage too."
        columns.reject((per < 0) & ~signed & (values > 0), place, remedy)
        remedy = "The row's value has no percent sign. Give both in one unit."
        columns.reject(signed & (per != 100) & ~(per < 0), place, remedy)
        return values / np.where(signed | ~(per > 0), 1.0, per)

    def warn_of_shares(self) -> None:
        """A case fatality in percent is mostly the share of cases that die, in whatever time."""
        rows = self._columns.kept & self._measures.isin(["mtexcess"]) & (self._raw > 0)
        self._columns.warn(
            rows & (self._signed | (self.per == 100)),
            "a case fatality in percent is read as deaths per 100 person-years with the "
            "condition. If it is the share of cases that die, divide it by the years over which "
            "they were followed.",
        )

    def check_errors(self, errors: Floats, cases: Floats, sizes: Floats) -> None:
        """Where a value comes from counts, its standard error may be in the unit of some other."""
        with np.errstate(all="ignore"):
            ratios = errors * sizes / np.sqrt(np.maximum(cases, 1))
        rows = self._columns.kept & (ratios > 0) & np.isnan(self._raw) & np.isnan(self.per)
        if rows.any() and (ratio := np.median(ratios[rows])) > _MOST_DESIGN_EFFECT:
            remedy = f"That is far more than its cases and sample size allow. {_UNIT_FLAGS}"
            place, mends = self._columns.roles["standard_error"], self._mends(rows, _round(ratio))
            self._columns.reject(rows & (ratios >= ratio), place, remedy, *mends)

    def check_sizes(self, value: Floats, of_counts: Floats) -> None:
        """Values that are too large for their measure, or far from what their counts give."""
        columns, place = self._columns, self._values
        if place is None:
            return
        for name in self._measures.take(columns.kept).distinct():
            rows = columns.kept & self._measures.isin([name]) & ~np.isnan(value)
            unstated = rows & np.isnan(self.per)
            both = rows & (value > 0) & (of_counts > 0) & (name not in UNSCALED)
            if both.any() and not 1 / 30 < np.median(value[both] / of_counts[both]) < 30:
                divisor = _round(np.median(self._raw[both] / of_counts[both]))
                remedy = (
                    f"But its cases over its sample size are {of_counts[both][0]:.3g}. Correct "
                    "the unit, with --per or --percent."
                )
                columns.reject(both, place, remedy, Mend("per", divisor, name))
                continue
            if name in PROPORTIONS:
                remedy = "That makes a proportion above 1. Correct it, or give --percent or --per."
                wrong, guess = rows & (value > 1), 100.0 if (value[rows] <= 100).all() else 1e5
            elif name in RATIOS:
                remedy = f"If 100 means no excess, give --per {name}=100; or else --per {name}=1."
                wrong, guess = unstated & (rows.any() and np.median(value[rows]) > 50), 100.0
            elif name == DURATION:
                remedy = "Durations are in years. If these are days, give --per duration=365.25."
                wrong, guess = unstated & (value > _LONGEST), 365.25
            else:
                remedy = (
                    f"That is a great deal for {MEASURE_WORDS[name]} per person-year. {_UNIT_FLAGS}"
                )
                wrong, guess = unstated & (value > _LARGEST.get(name, 1.0)), 1e5
            mends = [Mend("per", guess, name)] if (wrong & unstated).any() else []
            columns.reject(wrong, place, remedy, *mends)


def _round(ratio: float) -> float:
    """To a power of ten."""
    return 10.0 ** round(math.log10(ratio))
