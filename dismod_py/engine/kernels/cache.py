"""Keeps compiled kernels on disk. Any failure to load or to save one is only a miss.

numba's own cache looks at the one file that holds a function, trusts what it reads, and numbers its
files through an index that two machines can write at once. Here a file's name is a digest of all
that its machine code depends on, so there is no index, and it begins with a checksum of the rest.
"""

import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_PATIENCE_SECONDS = 300
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_ABOVE_PACKAGE = Path(__file__).parents[3]
_IMPORT = re.compile(r"^(?:from|import) (dismod_py[\w.]*)(?: import (\([^)]*\)|.*))?", re.MULTILINE)


@cache
def _source(path: Path) -> tuple[str, list[Path]]:
    """A file's text, and the package's modules that it imports at its top."""
    text = path.read_text(encoding="utf-8")
    modules = [
        name
        for module, members in _IMPORT.findall(text)
        for name in (module, *(f"{module}.{member}" for member in re.findall(r"\w+", members)))
    ]
    paths = (_ABOVE_PACKAGE / f"{module.replace('.', '/')}.py" for module in modules)
    return text, [imported for imported in paths if imported.is_file()]


@cache
def fingerprint(path: Path) -> str:
    """A digest of this file and of each module of the package that it reaches by imports."""
    reached = [path]
    for source in reached:
        reached += [other for other in dict.fromkeys(_source(source)[1]) if other not in reached]
    return hashlib.sha256("".join(_source(source)[0] for source in reached).encode()).hexdigest()


def _without_bitcode(reduced: tuple[Any, ...], wrapper: str) -> tuple[Any, ...]:
    """Beside the machine code, numba keeps all of its LLVM code, to inline it into callers. Only
    Python calls a kernel, and parsing that code would be most of the time that it takes to load."""
    (name, kind, (machine_code, _)), *rest = reduced
    entry_point = llvm.parse_assembly(f'define void @"{wrapper}"() {{ unreachable }}')
    return (name, kind, (machine_code, entry_point.as_bitcode())), *rest


class KernelCache(FunctionCache):
    """Processes that miss together wait for the first to compile, and then load its result."""

    def __init__(self, function: Callable[..., Any]) -> None:
        """Raises a RuntimeError if no folder is writable."""
        super().__init__(function)
        self._stem = function.__name__
        self._fingerprint = fingerprint(Path(function.__code__.co_filename))
        chosen = numba.config.CACHE_DIR  # one folder there serves every copy of the package
        within = chosen and Path(self.cache_path).is_relative_to(chosen)
        self._folder = Path(chosen) / "dismodpy" if within else Path(self.cache_path)
        self.locks = ExitStack()
        """Held from a miss until whoever compiles closes this."""

    def _file(self, signature: Any, codegen: Any) -> Path:
        cpu = codegen.magic_tuple()  # the platform, the model and its instruction sets
        versions = sys.implementation.cache_tag, getattr(sys, "abiflags", ""), numba.__version__
        flags = numba.config.BOUNDSCHECK, numba.config.OPT
        key = repr((self._fingerprint, cpu, versions, flags, str(signature)))
        return self._folder / f"{self._stem}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"

    def _load(self, file: Path, context: Any) -> Any:
        # numba would first import its whole library, which takes half a second. It does that for
        # the sake of code that calls its run-time support, and kernels do not.
        with suppress(Exception):
            stored = file.read_bytes()
            checksum, payload = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:
                return self._impl.rebuild(context, pickle.loads(payload))
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        file = self._file(signature, context.codegen())
        if (compiled := self._load(file, context)) is not None:
            return compiled
        from filelock import FileLock

        with suppress(OSError, NotImplementedError):  # a time-out too: compile regardless
            self._folder.mkdir(parents=True, exist_ok=True)
            self.locks.enter_context(FileLock(file.with_suffix(".lock"), _PATIENCE_SECONDS))
        context.refresh()
        return self._load(file, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        file = self._file(signature, compiled.codegen)
        partial = file.with_suffix(f".{uuid.uuid4().hex[:8]}")
        with suppress(Exception):
            try:
                if self._impl.check_cachable(compiled):
                    wrapper = compiled.fndesc.llvm_cpython_wrapper_name
                    payload = dumps(_without_bitcode(self._impl.reduce(compiled), wrapper))
                    partial.write_bytes(hashlib.sha256(payload).digest() + payload)
                    partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)
