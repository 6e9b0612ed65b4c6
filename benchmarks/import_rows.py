"""Time `import` on a million simulated rows, and measure its memory.

There are two files: a review of many studies, with counts or standard errors, and a download in the
layout of the GBD Results Tool. `--against PROGRAM` times another installation's `dismodpy` too.
"""

import argparse
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

FLAGS = {"review": ["--nodes", "region,country"], "download": ["--per", "100000"]}
MOST_MEGABYTES, LEAST_RATIO = 1000, 4


def write_files(folder: Path, rows: int) -> None:
    import numpy as np
    import pandas as pd

    random, row = np.random.default_rng(0), np.arange(rows)
    age, sex, series = row % 20 * 5, np.array(["Female", "Male"])[row // 20 % 2], row // 40
    value = 1e-4 * np.exp(0.05 * age + random.normal(0, 0.3, rows))
    place, counted = series % 200, series % 3 == 0
    review = {
        "study": np.char.add("Study ", series.astype(str)),
        "region": np.char.add("Region ", (place % 20).astype(str)),
        "country": np.char.add("Country ", place.astype(str)),
        "sex": sex,
        "age_start": age,
        "age_end": age + 4,
        "year": 1990 + series // 200 % 30,
        "measure": np.where(series % 7 < 3, "incidence", "prevalence"),
        "mean": value,
        "standard_error": np.where(counted, np.nan, value * random.uniform(0.05, 0.3, rows)),
        "sample_size": np.where(counted, random.integers(500, 50_000, rows), np.nan),
    }
    download = {
        "measure": np.array(["Incidence", "Prevalence", "Deaths"])[series % 3],
        "location": np.char.add("Country ", (series // 90).astype(str)),
        "sex": sex,
        "age": np.array([f"{start}-{start + 4} years" for start in range(0, 100, 5)])[age // 5],
        "cause": "Simulated disease",
        "metric": "Rate",
        "year": 1990 + series // 3 % 30,
        "val": 1e5 * value,
        "upper": 1.2e5 * value,
        "lower": 0.8e5 * value,
    }
    for name, columns in (("review", review), ("download", download)):
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False, float_format="%.9g")


def measure(program: str, file: Path) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of one import."""
    command = [program, str(file.with_suffix(".db")), "import", str(file), *FLAGS[file.stem]]
    file.with_suffix(".db").unlink(missing_ok=True)
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{program} could not import {file.name}.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--against", metavar="PROGRAM", help="the dismodpy of release 3cc1fc0")
    arguments, missed = parser.parse_args(), False
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own, since a child's peak memory starts at its parent's.
        writer = multiprocessing.Process(target=write_files, args=(Path(folder), arguments.rows))
        writer.start()
        writer.join()
        for name in FLAGS:
            file = Path(folder) / f"{name}.csv"
            seconds, megabytes = measure(shutil.which("dismodpy") or "dismodpy", file)
            line = f"{name}: {seconds:.1f} CPU seconds, {megabytes:.0f} MB"
            missed |= megabytes > MOST_MEGABYTES
            if arguments.against:
                before, room = measure(arguments.against, file)
                line += (
                    f"; against {before:.1f} s, {room:.0f} MB: {before / seconds:.1f} times as fast"
                )
                missed |= before / seconds < LEAST_RATIO
            print(line, flush=True)
    return missed


if __name__ == "__main__":
    sys.exit(main())
