"""Set-up and checks, with nothing but Python installed.

    python dev.py setup     install, with the tools for the tests
    python dev.py example   install, and go from the example sheet to estimates, burden and a report
    python dev.py test      install, and run the tests; further words go to pytest
    python dev.py lowest    the same, with the oldest version of each library that is allowed
    python dev.py lint      check format, lint and types
    python dev.py check     format the code, then lint, types and tests
    python dev.py schema    write schema/ from the tables' definitions
    python dev.py docs      write the generated reference, and build the manual in build/manual
    python dev.py refresh   renew the manual's outputs and pictures, and then both of those

Everything is installed in .venv, or in the folder that DISMODPY_VENV names. `lowest` has a
folder of its own beside that one, and needs the oldest Python that is allowed.
"""

import os
import re
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = Path(os.environ.get("DISMODPY_VENV", ROOT / ".venv")).resolve()
if sys.argv[1:2] == ["lowest"]:
    VENV = VENV.with_name(f"{VENV.name}-lowest")
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
TASKS = ("setup", "example", "test", "lowest", "lint", "check", "schema", "docs", "refresh")
SITE = "build/manual"
CLIENT = "at_cascade==2026.0.0"


def python(*words: str) -> None:
    status = subprocess.run([PYTHON, *words], cwd=ROOT, check=False).returncode
    if status:
        sys.exit(status)


def lowest_versions() -> list[str]:
    """Each `name>=version` of pyproject.toml as `name==version`."""
    project = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
    floors = re.findall(r'"([\w-]+)>=([\d.]+)', project)
    return sorted({f"{name}=={version}" for name, version in floors})


def install(extras: str, pins: list[str]) -> None:
    """Install the checkout, unless that was done since pyproject.toml last changed."""
    wanted = f"{ROOT}\n{(ROOT / 'pyproject.toml').read_text(encoding='utf-8')}"
    stamp = VENV / f"installed{extras}.txt"
    if not stamp.exists() or stamp.read_text(encoding="utf-8") != wanted:
        print(f"Installing dismodpy in {VENV}", flush=True)
        if not PYTHON.exists():
            venv.create(VENV, with_pip=True)
        python("-m", "pip", "install", "--quiet", "--no-compile", "--editable", f".{extras}", *pins)
        if extras:  # the tests run a real client, which must find compat/ and not dismod_at itself
            python("-m", "pip", "install", "--quiet", "--no-deps", "./compat", CLIENT)
        stamp.write_text(wanted, encoding="utf-8")


def build_manual() -> None:
    """Any warning, such as a link that leads nowhere, fails the build."""
    python("docs/generate.py")
    shutil.rmtree(ROOT / SITE, ignore_errors=True)
    python("-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", "docs", ".", SITE)
    shutil.copyfile(ROOT / SITE / "README.html", ROOT / SITE / "index.html")
    print(f"The manual is in {ROOT / SITE / 'index.html'}")


def main(task: str = "", *words: str) -> None:
    if task not in TASKS:
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("dismodpy needs Python 3.11 or later.")
    install("" if task == "example" else "[dev]", lowest_versions() if task == "lowest" else [])
    if task == "example":
        python("example_db/analyse_review.py", "build/example")
    if task in ("schema", "refresh"):
        python("schema/generate.py")
    if task == "refresh":
        python("docs/transcripts.py", *words)
    if task in ("docs", "refresh"):
        build_manual()
    if task == "check":
        python("-m", "ruff", "format", ".")
    if task in ("lint", "check"):
        python("-m", "ruff", "format", "--check", ".")
        python("-m", "ruff", "check", ".")
        python("-c", "from importlinter.cli import lint_imports_command as main; main()")
        python("-m", "mypy")
    if task == "lowest":  # old libraries use what the newest of their own dependencies deprecate
        words = ("-W", "ignore::DeprecationWarning", *words)
    if task in ("test", "lowest", "check"):
        python("-m", "pytest", "-n", "auto", "--maxprocesses=4", "--dist=worksteal", *words)


if __name__ == "__main__":
    main(*sys.argv[1:])
