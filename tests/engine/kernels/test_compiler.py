import os
import subprocess
import sys

# A small kernel of the package's own, which says when it is compiled.
SCRIPT = """
import numpy as np
from dismod_py.engine.kernels import compiler, layout, points
with compiler.on_first_compilation(lambda: print("compiling")):
    nothing = np.zeros(0, layout.RECTANGLE), np.zeros(2), 1.0, np.zeros(2), np.zeros(2)
    points.measure_rows(*nothing, np.zeros((0, 3), np.int64))
"""


def test_processes_that_start_together_compile_once_and_later_ones_never(tmp_path):
    def start():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, "-c", SCRIPT]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    together = [start() for _ in range(3)]
    assert sorted(process.communicate()[0] for process in together) == ["", "", "compiling\n"]
    later = start()
    assert later.communicate()[0] == ""
    assert [process.returncode for process in (*together, later)] == [0] * 4
