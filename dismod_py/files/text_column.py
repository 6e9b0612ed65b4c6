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
        return float(text) if text else np.nan
    except ValueError:
        return np.nan


@dataclass(frozen=True)
class TextColumn:
    """Row k holds `texts[codes[k]]`. A text may stand in `texts` twice, or be in no row."""

    texts: NDArray[Any]
    codes: NDArray[np.int32]

    @classmethod
    def of(cls, cells: Sequence[str]) -> "TextColumn":
        """With each text once, unless two differ only in the blanks around them."""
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
        numbers = np.empty(len(self.texts))
        for start in range(0, len(numbers), _TEXTS_PER_BLOCK):
            block = slice(start, start + _TEXTS_PER_BLOCK)
            texts = self.texts[block].tolist()
            if "".join(texts).encode().translate(None, characters.encode()):
                texts = ["" if text.strip(characters) else text for text in texts]
            if decimal_comma:
                texts = [text.replace(",", ".") for text in texts]
            try:
                numbers[block] = np.fromiter(map(float, texts), float, len(texts))
            except ValueError:
                numbers[block] = list(map(_float_or_nan, texts))
        return np.where(np.isfinite(numbers), numbers, np.nan)


class ColumnBuilder:
    """Takes a column's cells in pieces, and trims them.

    Texts are packed in blocks, since Python's strings take five times the room. Once a block shows
    that they seldom repeat, as measured values do, repeats are no longer looked for.
    """

    def __init__(self) -> None:
        self._code_of: dict[str, int] = defaultdict(itertools.count().__next__)
        self._unrepeated: list[str] | None = None
        self._blocks: list[NDArray[Any]] = []
        self._codes = [np.zeros(0, np.int32)]
        self._rows = 0

    def add(self, cells: Sequence[str]) -> None:
        self._rows += len(cells)
        if self._unrepeated is not None:
            self._unrepeated += cells
            if len(self._unrepeated) > _TEXTS_PER_BLOCK:
                self._pack()
            return
        self._codes.append(np.fromiter(map(self._code_of.__getitem__, cells), np.int32, len(cells)))
        if len(self._code_of) > _TEXTS_PER_BLOCK:
            self._pack()
            if self._rows < 2 * _TEXTS_PER_BLOCK:
                self._unrepeated = []

    def _pack(self) -> None:
        texts = list(self._code_of) if self._unrepeated is None else self._unrepeated
        if self._unrepeated is not None:
            first = sum(map(len, self._blocks))
            self._codes.append(np.arange(first, first + len(texts), dtype=np.int32))
            self._unrepeated = []
        whole = "".join(texts)
        padded = not (whole.isascii() and whole.isprintable()) or " " in whole
        self._blocks.append(_packed(map(trimmed, texts) if padded else texts))
        self._code_of.clear()

    def column(self) -> TextColumn:
        self._pack()
        column = TextColumn(np.concatenate(self._blocks), np.concatenate(self._codes))
        self._blocks, self._codes = [], []
        return column


def _numbered(key: NDArray[Any]) -> Ints:
    """The position of each value among the distinct ones. Counting is faster than sorting."""
    if key.dtype.kind == "f" and (np.abs(key) < 2**20).all() and not (key * 2 % 1).any():
        key = (key * 2).astype(np.int64)
    if key.dtype.kind in "ib" and len(key):
        key = key.astype(np.int64) - int(key.min())
        if key.max() < 4 * len(key):
            return (np.cumsum(np.bincount(key) > 0) - 1)[key]
    return np.unique(key, return_inverse=True)[1]


def group_ids(*keys: NDArray[Any]) -> Ints:
    """A number from 0 for each row, the same for rows that are equal in every key."""
    ids, count = np.zeros(len(keys[0]), np.int64), 1
    for key in keys:
        if key.dtype.kind not in "ib" or key.min(initial=0) < 0:
            key = _numbered(key)
        size = int(key.max(initial=0)) + 1
        if count * size >= 2**62:
            ids, count = _numbered(ids), len(ids)
        ids, count = ids * size + key, count * size
    return _numbered(ids)


def first_rows(ids: NDArray[Any]) -> Ints:
    """The first row that has each of the numbers 0, 1, ...; len(ids) for one that none has."""
    first = np.full(int(ids.max(initial=-1)) + 1, len(ids))
    np.minimum.at(first, ids, np.arange(len(ids)))
    return first
