"""Rows of numbers kept in a temporary file, so that memory does not grow with their number."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.common.errors import StorageError

_IN_MEMORY_BYTES = 2**20


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Free some space there, or name another folder with TMPDIR."
        message = f"The temporary folder cannot hold the results: {error.strerror}. {remedy}"
        raise StorageError(message) from error


class Spool:
    def __init__(self, width: int) -> None:
        self.width, self.size = width, 0
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def append(self, values: Floats) -> None:
        with _explained():
            self._file.write(values.tobytes())
        self.size += values.size

    def batches(self, rows: int) -> Iterator[Floats]:
        """From the start, at most `rows` rows at a time."""
        with _explained():
            self._file.seek(0)
            while data := self._file.read(8 * self.width * rows):
                yield np.frombuffer(data).reshape(-1, self.width)

    def read(self) -> Floats:
        """All rows at once."""
        return np.concatenate([np.zeros((0, self.width)), *self.batches(1000)])
