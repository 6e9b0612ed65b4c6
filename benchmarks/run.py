"""Growth with the rows, the children and the draws; threads; and the kernel against the machine.

All models are simulated here. Commands are timed as whole processes, with the kernels cached.
"""

import argparse
import json
import os
import shlex
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import kernels
import numpy as np
from simulate import AGES, YEARS, simulate

OURS = [sys.executable, "-m", "dismod_py", "--quiet"]
FINE = np.linspace(0, 100, 51).tolist(), np.linspace(1990, 2020, 13).tolist()
MODELS = [
    (400, 5, (AGES, YEARS)),
    (2_000, 20, (AGES, YEARS)),
    (20_000, 20, (AGES, YEARS)),
    (20_000, 200, (AGES, YEARS)),
    (200_000, 2_000, (AGES, YEARS)),
    (20_000, 20, FINE),
]
PEER_ROWS = 2_000  # dismod_at takes hours beyond this

# A child's peak memory starts at its parent's, so a small process does the measuring.
STOPWATCH = """
import os, subprocess, sys, time
began, peak = time.perf_counter(), 0
process = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
if hasattr(os, "wait4"):
    _, process.returncode, usage = os.wait4(process.pid, 0)
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
status = process.wait()
print([time.perf_counter() - began, peak])
sys.exit(status)
"""


def timed(program: list[str], database: Path, command: str) -> str:
    words = [sys.executable, "-c", STOPWATCH, *program, database, *command.split()]
    seconds, megabytes = json.loads(
        subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout
    )
    return f"{seconds:.2f} s" + (f", {megabytes:.0f} MB" if megabytes else "")


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def fits(folder: Path, peer: list[str]) -> None:
    header(
        "Rows",
        "Children",
        "Fixed effects",
        "`init`",
        "`fit both`",
        "Iterations",
        *["Peer"] * bool(peer),
    )
    for index, (rows, children, axes) in enumerate(MODELS):
        database = folder / f"{index}.db"
        simulate(database, rows, children, axes)
        if not index:  # fills the compilation cache
            timed(OURS, database, "fit both")
        times = [timed(OURS, database, "init")]
        copy = Path(shutil.copy(database, folder / "peer.db"))
        times.append(timed(OURS, database, "fit both"))
        with closing(sqlite3.connect(database)) as connection:
            status = "select converged, iterations, message from fit_status"
            converged, iterations, message = connection.execute(status).fetchone()
        if not converged:
            sys.exit(message)
        other = [timed(peer, copy, "fit both") if rows <= PEER_ROWS else "not run"] if peer else []
        fixed = 3 * len(axes[0]) * len(axes[1]) + 1
        row(f"{rows:,}", f"{children:,}", f"{fixed:,}", *times, iterations, *other)


def draws(database: Path, peer: list[str]) -> None:
    header(
        "Draws",
        "`sample asymptotic both`",
        "`predict sample`, 800 rows each",
        *["Peer"] * bool(peer),
    )
    for count in (1_000, 10_000):
        commands = f"sample asymptotic both {count}", "predict sample"
        cells = [timed(OURS, database, command) for command in commands]
        if peer:
            copy = Path(shutil.copy(database, database.with_name("peer.db")))
            cells.append(
                "; ".join(timed(peer, copy, c) for c in commands) if count == 1_000 else "not run"
            )
        row(f"{count:,}", *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peer", default="", help="a dismod_at program, to time on the small models"
    )
    peer = shlex.split(parser.parse_args().peer, posix=os.name != "nt")
    with tempfile.TemporaryDirectory() as name:
        fits(Path(name), peer)
        draws(Path(name, "0.db"), peer)
        print()
        kernels.report(Path(name, "3.db"))


if __name__ == "__main__":
    main()
