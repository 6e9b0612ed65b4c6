"""A column of text cells, stored so that a million rows are quick to read and take little room."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dismod_py.common.arrays import Bools, Floats, Ints

_BLANKS = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\ufeff"
_TEXTS_PER_BLOCK = 30_000


def trimmed(cell: str) -> str:
    return cell.strip(_BLANKS)


def _packed(texts: Iterable[str]) -> NDArray[Any]:
    return np.array(list(texts), np.dtypes.StringDType())


def _float_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


@dataclass(frozen=True)
class TextColumn:
    """Row k holds `texts[codes[k]]`. A text may stand in `texts` twice, or be in no row."""

    texts: NDArray[Any]
    codes: NDArray[np.int32]

    @classmethod
    def of(cls, cells: Sequence[str]) -> "TextColumn":
        builder = ColumnBuilder()
        builder.add(cells)
        return builder.column()

    @classmethod
    def coded(cls, texts: Iterable[str], codes: NDArray[Any]) -> "TextColumn":
        return cls(_packed(texts), codes.astype(np.int32))

    @classmethod
    def joined(cls, columns: Sequence["TextColumn"]) -> "TextColumn":
        """One below the other."""
        offsets = itertools.accumulate((len(column.texts) for column in columns), initial=0)
        codes = [column.codes + offset for column, offset in zip(columns, offsets, strict=False)]
        return cls(np.concatenate([column.texts for column in columns]), np.concatenate(codes))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> str:
        return str(self.texts[self.codes[row]])

    def tolist(self) -> list[str]:
        return self.texts.astype(object)[self.codes].tolist()

    def take(self, rows: Bools | Ints | slice) -> "TextColumn":
        return TextColumn(self.texts, self.codes[rows])

    def distinct(self) -> list[str]:
        """The texts that some row holds."""
        used = np.bincount(self.codes, minlength=len(self.texts)) > 0
        return list(dict.fromkeys(self.texts[used].tolist()))

    def map(self, function: Callable[[str], Any], dtype: Any = None) -> NDArray[Any]:
        """The function's value for each row, at the cost of one call for each text."""
        return np.array([function(text) for text in self.texts.tolist()], dtype)[self.codes]

    def isin(self, texts: Collection[str]) -> Bools:
        return self.map(texts.__contains__, bool)

    def respelled(self, function: Callable[[str], str]) -> "TextColumn":
        """Each text changed by the function. Rows of equal text then have equal codes."""
        column = TextColumn.of([function(text) for text in self.texts.tolist()])
        return TextColumn(column.texts, column.codes[self.codes])

    def plain_numbers(self, decimal_comma: bool = False) -> Floats:
        """For each of `texts`, the number that it spells with digits and a mark, or else NaN."""
        characters = "0123456789eE+-" + ("," if decimal_comma else ".")
        plain = (np.strings.lstrip(self.texts, characters) == "") & (self.texts != "")
        texts = self.texts[plain]
        if decimal_comma:
            texts = np.strings.replace(texts, ",", ".")
        numbers = np.full(len(self.texts), np.nan)
        try:
            with np.errstate(over="ignore"):
                numbers[plain] = texts.astype(float)
        except ValueError:
            numbers[plain] = list(map(_float_or_nan, texts.tolist()))
        return np.where(np.isfinite(numbers), numbers, np.nan)


class ColumnBuilder:
    """Takes a column's cells in pieces, and trims them."""

    def __init__(self) -> None:
        self._numbering = itertools.count().__next__
        self._code_of: dict[str, int] = defaultdict(self._numbering)
        self._blocks: list[NDArray[Any]] = []
        self._codes = [np.zeros(0, np.int32)]

    def add(self, cells: Sequence[str]) -> None:
        self._codes.append(np.fromiter(map(self._code_of.__getitem__, cells), np.int32, len(cells)))
        if len(self._code_of) > _TEXTS_PER_BLOCK:  # Python's strings take five times the room
            self._pack()

    def _pack(self) -> None:
        self._blocks.append(_packed([text.strip(_BLANKS) for text in self._code_of]))
        self._code_of.clear()

    def column(self) -> TextColumn:
        self._pack()
        column = TextColumn(np.concatenate(self._blocks), np.concatenate(self._codes))
        self._blocks, self._codes = [], []
        return column


def group_ids(*keys: NDArray[Any]) -> Ints:
    """A number from 0 for each row, the same for rows that are equal in every key."""
    ids, count = np.zeros(len(keys[0]), np.int64), 1
    for key in keys:
        if key.dtype.kind not in "ib" or key.min(initial=0) < 0:
            key = np.unique(key, return_inverse=True)[1]
        size = int(key.max(initial=0)) + 1
        if count * size >= 2**62:
            ids, count = np.unique(ids, return_inverse=True)[1], len(ids)
        ids, count = ids * size + key, count * size
    return np.unique(ids, return_inverse=True)[1]


def first_rows(ids: NDArray[Any]) -> Ints:
    """The first row that has each of the numbers 0, 1, ...; len(ids) for one that none has."""
    first = np.full(int(ids.max(initial=-1)) + 1, len(ids))
    np.minimum.at(first, ids, np.arange(len(ids)))
    return first
