import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dismod_py

# A small kernel. The script says when it is compiled, and then prints its result.
SCRIPT = """
import numpy as np
from numba.core import event
from dismod_py.engine.kernels.compiler import kernel
from dismod_py.common.arrays import NONE

@kernel
def shift(values):
    return values[0] + NONE

with event.install_recorder("numba:compile") as compilations:
    result = shift(np.array([3.0]))
print("compiled" if compilations.buffer else "loaded", result)
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)

    def process(before="", **variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, "-c", f"{before}\nimport script"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        return subprocess.Popen(command, env=environment, cwd=tmp_path, text=True, **pipes)

    return process


def said(process):
    return process.communicate()[0].strip()


def test_processes_that_miss_together_compile_once_also_after_damage(start, tmp_path):
    assert said(start()) == "compiled 2.0"
    [file] = tmp_path.rglob("*.nbc")
    stored = bytearray(file.read_bytes())
    stored[len(stored) // 10] ^= 0xFF
    file.write_bytes(stored)
    together = [start() for _ in range(3)]
    assert sorted(map(said, together)) == ["compiled 2.0", "loaded 2.0", "loaded 2.0"]


def test_each_kind_of_cpu_has_a_file_of_its_own(start, tmp_path):
    together = [start(), start(NUMBA_CPU_NAME="generic")]
    assert list(map(said, together)) == ["compiled 2.0"] * 2
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


@pytest.mark.skipif(os.name == "nt", reason="limits the size of files")
def test_a_cache_that_cannot_be_written_is_a_miss(start, tmp_path):
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    assert said(start(full_disk, PYTHONDONTWRITEBYTECODE="1")) == "compiled 2.0"
    assert {file.suffix for file in (tmp_path / "cache").rglob("shift*")} <= {".lock"}


def test_only_a_change_that_can_reach_a_kernel_recompiles_it(start, tmp_path):
    package = tmp_path / "dismod_py"
    ignored = shutil.ignore_patterns("*.nbc", "*.lock")
    shutil.copytree(Path(dismod_py.__file__).parent, package, ignore=ignored)

    def after_adding(line, module):
        with (package / module).open("a") as file:
            file.write(line)
        return said(start())

    assert said(start()) == "compiled 2.0"
    assert after_adding("UNUSED = 1\n", "engine/kernels/density.py") == "loaded 2.0"
    assert after_adding("NONE = -2\n", "common/arrays.py") == "compiled 1.0"
