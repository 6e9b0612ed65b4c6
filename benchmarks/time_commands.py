"""Time each command as a whole process, on simulated models: python benchmarks/time_commands.py"""

import argparse
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from simulate import simulate

SIZES = [(400, 5), (2_000, 20), (20_000, 200)]
COMMANDS = ["set option random_seed 1", "init", "fit fixed", "fit both", "predict fit_var"]


def seconds(database: Path, command: str, flags: list[str]) -> float:
    began = time.perf_counter()
    words = [sys.executable, "-m", "dismod_py", "--quiet", *flags, database, *command.split()]
    subprocess.run(words, check=True)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", help="default: one for each core")
    parser.add_argument("--repeats", type=int, default=3, help="the median is shown")
    arguments = parser.parse_args()
    flags = ["--threads", arguments.threads] if arguments.threads else []
    print("| rows | children |", " | ".join(f"`{command}`" for command in COMMANDS), "|")
    print("|---" * (len(COMMANDS) + 2) + "|")
    with tempfile.TemporaryDirectory() as folder:
        for rows, children in SIZES:
            database = Path(folder, f"{rows}.db")
            simulate(database, rows, children)
            seconds(database, "fit fixed", flags)  # fills the compilation cache
            medians = [
                statistics.median(
                    seconds(database, command, flags) for _ in range(arguments.repeats)
                )
                for command in COMMANDS
            ]
            with closing(sqlite3.connect(database)) as connection:
                converged, message = connection.execute(
                    "select converged, message from fit_status"
                ).fetchone()
            if not converged:
                sys.exit(message)
            print(f"| {rows:,} | {children} |", " | ".join(f"{t:.2f} s" for t in medians), "|")


if __name__ == "__main__":
    main()
