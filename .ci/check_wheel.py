"""Run the README's commands and a cascade from a wheel, as in a slim container.

The environment has no extras, and so no psutil. The path has no program but the environment's own,
and so no pgrep. NUMBA_CACHE_DIR is passed on, so that kernels that were compiled already are used.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# With two processes, so that workers are started and must be stopped.
CASCADE = [
    "dismodpy tree.db import example_db/studies.csv --nodes region_name,location_name",
    "dismodpy tree.db --threads 2 cascade --draws 50 + export tree.xlsx",
]
HANG_SECONDS = 600


def readme_commands() -> list[str]:
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    shell = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    lines = shell.replace("\\\n", " ").splitlines()
    return [line for line in lines if line.startswith("dismodpy ")]


def install(folder: Path, environment: dict[str, str]) -> Path:
    """Returns the folder of the new environment's programs."""

    def pip(*words: str | Path) -> None:
        subprocess.run([sys.executable, "-m", "pip", "-q", *words], env=environment, check=True)

    programs = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    venv.create(programs.parent)
    pip("wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    pip("--python", programs.parent, "install", "--no-compile", *folder.glob("*.whl"))
    if any(programs.parent.rglob("psutil")):
        sys.exit("A dependency has brought psutil, so its absence is no longer tested.")
    return programs


def run(line: str, programs: Path, work: Path, environment: dict[str, str]) -> None:
    """Reading its output to the end also waits for any worker that outlives it."""
    print(line, flush=True)
    program, *words = shlex.split(line, comments=True)
    done = subprocess.run(
        [programs / program, *words],
        cwd=work,
        env=environment | {"PATH": str(programs)},
        capture_output=True,
        errors="replace",
        timeout=HANG_SECONDS,
        check=False,
    )
    if done.returncode or "Traceback" in done.stderr:
        sys.exit(f"{done.stdout}{done.stderr}That failed, with the status {done.returncode}.")


def main() -> None:
    if not (commands := readme_commands()):
        sys.exit("The README shows no command.")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    with tempfile.TemporaryDirectory() as folder:
        programs, work = install(Path(folder), environment), Path(folder, "work")
        shutil.copytree(ROOT / "example_db", work / "example_db")
        for line in (*commands, *CASCADE):
            run(line, programs, work, environment)
    print("The wheel works without extras.")


if __name__ == "__main__":
    main()
