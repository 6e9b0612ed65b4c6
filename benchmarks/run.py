"""Time a whole analysis, its growth with the size of the model, and the first run on a machine.

Prints the tables of docs/performance.md, and exits with status 1 if ten times the rows, places or
draws cost more than twelve times the time or the memory. All data are simulated here, and each
command is timed as a whole process.
"""

import argparse
import json
import os
import platform
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from literature import DISEASES, World
from simulate import Design, simulate

from dismod_py.engine.threads import available_cores

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
PARTS = ("compilation", "analysis", "growth", "large", "kernel")
MOST_GROWTH = 12

IMPORT = (
    "import studies.csv --nodes region,country --covariates screened:prevalence --overwrite "
    "--population population.csv --place-covariates places.csv"
)
EXPORT = "export estimates.csv --years 1990,2015"
ANALYSIS = (IMPORT, "estimate", "check", EXPORT, "burden burden.csv", "report report.html")
AS_DISMOD_AT = ("fit both", "sample joint both 1000", "cascade")

NARROW = Design(rows=4_000, places=20)
WIDE = Design(rows=1_000, places=20, widths=(10, 30, 60, 100), step=2.0)
FINE_GRID = Design(
    20_000, 20, ages=tuple(range(0, 101, 2)), years=tuple(np.linspace(1990, 2020, 13))
)
LARGE = (Design(400, 5), Design(200_000, 2_000), FINE_GRID)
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
print([time.perf_counter() - began, sum(os.times()[2:4]), peak])
sys.exit(status)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # 0 where the system does not tell

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s" + (f", {self.megabytes:,.0f} MB" if self.megabytes else "")

    def over(self, base: "Cost") -> tuple[float, float]:
        return self.seconds / base.seconds, (self.megabytes or 1) / (base.megabytes or 1)


@dataclass(frozen=True)
class Bench:
    """Runs commands on the database model.db of a folder."""

    folder: Path
    cpu: bool
    program: Sequence[str] = (sys.executable, "-m", "dismod_py", "--quiet")
    environment: dict[str, str] = field(default_factory=dict)

    @property
    def database(self) -> Path:
        return self.folder / "model.db"

    def run(self, command: str) -> Cost:
        words = [sys.executable, "-c", STOPWATCH, *self.program, "model.db", *command.split()]
        environment = os.environ | self.environment
        done = subprocess.run(words, cwd=self.folder, env=environment, capture_output=True)
        if done.returncode:
            sys.exit(f"{command} failed: {done.stderr.decode()}")
        wall, processor, megabytes = json.loads(done.stdout)
        return Cost(processor if self.cpu else wall, megabytes)

    def fit(self) -> Cost:
        cost = self.run("fit both")
        with closing(sqlite3.connect(self.database)) as connection:
            [(converged, message)] = connection.execute("select converged, message from fit_status")
        if not converged:
            sys.exit(message)
        return cost

    def write_review(self, countries: int) -> str:
        """The files of a simulated review. Returns its size, in words."""
        world = World(DISEASES["late onset"], np.random.default_rng(1), countries // 5)
        studies = world.literature()
        studies.to_csv(self.folder / "studies.csv", index=False)
        world.population().to_csv(self.folder / "population.csv", index=False)
        world.places[["country", "risk"]].to_csv(self.folder / "places.csv", index=False)
        return f"{countries} countries, {len(studies):,} rows"


def table(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, cells))} |" for cells in (heading, *rows)]
    return "\n".join([lines[0], "|---" * len(heading) + "|", *lines[1:]])


def named(command: str) -> str:
    return f"`{command if command in AS_DISMOD_AT else command.split()[0]}`"


def machine(cpu: bool) -> str:
    info, processor = Path("/proc/cpuinfo"), platform.processor() or platform.machine()
    if info.exists() and (model := re.search(r"model name\s*: (.*)", info.read_text())):
        processor = model[1]
    clock = "processor seconds, summed over the cores" if cpu else "seconds on the clock"
    return (
        f"The machine has {available_cores()} cores of an {processor}, and Python "
        f"{platform.python_version()}. Times are {clock}."
    )


def compilation(bench: Bench) -> str:
    """Starts from the empty cache of kernels that `bench` has, and leaves it filled."""
    bench.write_review(25)
    steps = {"`import` to `report`": ANALYSIS, "`fit both` and `sample joint`": AS_DISMOD_AT[:2]}
    rows = []
    for name, commands in steps.items():
        first, second = (bench.run(" + ".join(commands)).seconds for _ in range(2))
        rows.append((name, f"{max(first - second, 0):.0f} s"))
    return table(["Commands, in this order", "Extra time, once"], rows)


def analysis(bench: Bench) -> str:
    commands, sizes, costs = ANALYSIS + AS_DISMOD_AT, [], []
    for countries in (25, 250):
        sizes.append(bench.write_review(countries))
        costs.append([bench.run(command) for command in commands])
    rows: list[Sequence[object]] = list(zip(map(named, commands), *costs, strict=True))
    totals = (f"**{sum(cost.seconds for cost in run[: len(ANALYSIS)]):.0f} s**" for run in costs)
    rows.insert(len(ANALYSIS), ("**From sheet to report**", *totals))
    return table(["Command", *sizes], rows)


def _draw_and_export(bench: Bench, draws: int) -> list[Cost]:
    return [bench.run(f"sample joint both {draws}"), bench.run("export estimates.csv")]


def growth(bench: Bench) -> tuple[str, float]:
    """The table, and the largest ratio in it."""
    rows: list[Sequence[object]] = []
    worst = 0.0
    for name, design in (("narrow", NARROW), ("wide", WIDE)):
        simulate(bench.database, design)
        base = [bench.fit(), *_draw_and_export(bench, 1_000)]
        rows.append((name, f"{design.rows:,} rows, {design.places} places, 1,000 draws", *base))
        larger: dict[str, list[Cost | None]] = {"draws": [None, *_draw_and_export(bench, 10_000)]}
        for what, other in [
            ("rows", replace(design, rows=10 * design.rows)),
            ("places", replace(design, places=10 * design.places)),
        ]:
            simulate(bench.database, other)
            larger[what] = [bench.fit(), *_draw_and_export(bench, 1_000)]
        for what, costs in larger.items():
            ratios = [cost and cost.over(small) for cost, small in zip(costs, base, strict=True)]
            cells = ("{:.1f}x, {:.1f}x".format(*pair) if pair else "" for pair in ratios)
            rows.append(("", f"ten times the {what}", *cells))
            worst = max(worst, *(max(pair) for pair in ratios if pair))
    return table(["Ages", "Size", "`fit both`", "`sample joint`", "`export`"], rows), worst


def large(bench: Bench, peer: list[str]) -> str:
    rows = []
    for design in LARGE:
        simulate(bench.database, replace(design, predicted=False))
        cells: list[object] = [f"{n:,}" for n in (design.rows, design.places, design.fixed_effects)]
        cells.append(bench.run("init"))
        initialised = shutil.copy(bench.database, bench.folder / "initialised.db")
        cells.append(bench.fit())
        if peer:
            shutil.copy(initialised, bench.database)
            small = design.rows <= PEER_ROWS
            cells.append(replace(bench, program=peer).run("fit both") if small else "not run")
        rows.append(cells)
    heading = ["Rows", "Places", "Fixed effects", "`init`", "`fit both`"]
    return table([*heading, "Peer"] if peer else heading, rows)


def kernel(bench: Bench) -> str:
    import kernels

    simulate(bench.database, replace(WIDE, rows=10_000, predicted=False))
    bench.fit()
    heading, rows, remark = kernels.measure(bench.database)
    return f"{table(heading, rows)}\n\n{remark}"


def publish(name: str, text: str, write: bool) -> None:
    print(f"{text}\n", flush=True)
    if write:
        marks = rf"(?s)(<!-- {name} -->\n).*?(\n<!-- end -->)"
        page = re.sub(marks, lambda match: match[1] + text + match[2], PAGE.read_text("utf-8"))
        PAGE.write_text(page, "utf-8")


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--write", action="store_true", help=f"put the tables into {PAGE.name}")
    parser.add_argument("--cpu", action="store_true", help="processor seconds, on a busy machine")
    parser.add_argument("--peer", default="", help="a dismod_at program, to time on a small model")
    given, worst = parser.parse_args(), 0.0
    publish("machine", machine(given.cpu), given.write)
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(Path(folder), given.cpu)
        if "compilation" in given.only:
            bench = replace(bench, environment={"NUMBA_CACHE_DIR": str(Path(folder, "kernels"))})
            publish("compilation", compilation(bench), given.write)
        if "analysis" in given.only:
            publish("analysis", analysis(bench), given.write)
        if "growth" in given.only:
            text, worst = growth(bench)
            publish("growth", text, given.write)
        if "large" in given.only:
            peer = shlex.split(given.peer, posix=os.name != "nt")
            publish("large", large(bench, peer), given.write)
        if "kernel" in given.only:
            publish("kernel", kernel(bench), given.write)
    return worst > MOST_GROWTH


if __name__ == "__main__":
    sys.exit(main())
