"""Run the manual's examples. As a program, renew the output and the pictures that pages show.

    python docs/transcripts.py [PAGE.md ...]

A page that shows any output runs from top to bottom, in a new folder with a copy of example_db:

- a `console` block, whose commands start with `$ `, each followed by its output;
- a `python` block, whose output is in the `text` block that directly follows it, if any.

Output that ends in a line `...` is cut to that many lines. A picture `pictures/NAME.png` comes from
the file NAME.png that the page writes, or is a view of its NAME.html, for which Chromium is needed.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dismod_py.cli.program import main as dismodpy

DOCS = Path(__file__).resolve().parent
_LINES = r"(?:(?!```).*\n)*"
_BLOCK = re.compile(
    rf"^```console\n(?P<console>{_LINES})```"
    rf"|^```python\n(?P<code>{_LINES})```(?:\n\n```text\n(?P<printed>{_LINES})```)?",
    re.M,
)
_COMMAND = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
_NUMBER = re.compile(r"([-+]?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?)")
_UNSTEADY = re.compile(r"[\d.]+ (?=(?:s|MB|iterations)\b)")
_COUNTED = re.compile(r" (?:data )?(?:rows|studies|places|variables|draws)\b")
# Another processor rounds otherwise, which can give other draws from the same distribution.
_TOLERANCE = 0.06
_WIDTH = 88
_BROWSER_FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def pages() -> list[Path]:
    """Those that show any output."""
    blocks = {page: _BLOCK.finditer(page.read_text("utf-8")) for page in sorted(DOCS.rglob("*.md"))}
    return [page for page in blocks if any(block.lastgroup != "code" for block in blocks[page])]


def _command(line: str, shown: str) -> None:
    """In this process, to load the kernels once, and without a shell, which Windows lacks."""
    match shlex.split(line.replace("\\\n", " ")):
        case ["dismodpy", *words]:
            if (status := dismodpy(words)) != shown.startswith("dismodpy error"):
                raise RuntimeError(f"The page does not expect the exit status {status} of: {line}")
        case ["cat", file]:
            print(Path(file).read_text("utf-8"), end="")
        case ["head", "-n", count, file]:
            print(*Path(file).read_text("utf-8").splitlines()[: int(count)], sep="\n")
        case ["cp", source, target]:
            shutil.copyfile(source, target)
        case _:
            raise ValueError(f"The manual's examples cannot run this: {line}")


@contextlib.contextmanager
def _captured() -> Iterator[io.StringIO]:
    output = io.StringIO()
    try:
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            yield output
    except Exception as error:
        error.add_note(output.getvalue())
        raise


def _as_shown(output: str, shown: str) -> str:
    """Long lines are wrapped, and the output is cut where the page cuts it."""
    lines = []
    for line in output.splitlines():
        margin = " " * (len(line) - len(line.lstrip()) + 2)
        whole = {"break_long_words": False, "break_on_hyphens": False}
        lines.append(textwrap.fill(line, _WIDTH, subsequent_indent=margin, **whole) + "\n")
    if not shown.endswith("...\n"):
        return "".join(lines)
    room, kept = shown.count("\n") - 1, ""
    for line in lines:
        if kept.count("\n") >= room:
            break
        kept += line
    return f"{kept}...\n"


def run(text: str, folder: Path) -> str:
    """Run a page's examples in an empty folder. Returns the page with the output that they gave."""
    names: dict[str, Any] = {}

    def renew_command(command: re.Match[str]) -> str:
        with _captured() as output:
            _command(command[1], command[2])
        return f"$ {command[1]}\n{_as_shown(output.getvalue(), command[2])}"

    def renew_block(block: re.Match[str]) -> str:
        if block["console"]:
            return f"```console\n{_COMMAND.sub(renew_command, block['console'])}```"
        with _captured() as output:
            exec(block["code"], names)
        code = f"```python\n{block['code']}```"
        printed = _as_shown(output.getvalue(), block["printed"] or "")
        return f"{code}\n\n```text\n{printed}```" if printed else code

    shutil.copytree(DOCS.parent / "example_db", folder / "example_db")
    with contextlib.chdir(folder):
        return _BLOCK.sub(renew_block, text)


def _close(shown: str, given: str) -> bool:
    first, second = (float(number.replace(",", "")) for number in (shown, given))
    last_digit = 0.0 if "e" in shown else 10.0 ** -len(shown.partition(".")[2])
    return abs(first - second) <= _TOLERANCE * abs(first) + 1.01 * last_digit


def agree(shown: str, given: str) -> bool:
    """Words and counts must be the same, other numbers close, and times are ignored."""
    first, second = (_NUMBER.split(_UNSTEADY.sub("", " ".join(t.split()))) for t in (shown, given))
    if first[::2] != second[::2]:
        return False
    return all(
        number == other or (not _COUNTED.match(after) and _close(number, other))
        for number, other, after in zip(first[1::2], second[1::2], first[2::2], strict=True)
    )


def pictures(text: str, folder: Path) -> dict[str, Path]:
    """By the name of each picture on a page that has run, the file that it comes from."""
    names = re.findall(r"\]\(\.\./pictures/([\w-]+)\.png\)", text)
    report = {name: folder / f"{name}.html" for name in names}
    return {n: report[n] if report[n].exists() else folder / f"{n}.png" for n in names}


def _photograph(report: Path, picture: Path) -> None:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(executable_path=chromium, args=_BROWSER_FLAGS)
        page = browser.new_page(viewport={"width": 1300, "height": 710})
        page.goto(report.as_uri())
        page.wait_for_selector("figure svg")
        page.screenshot(path=picture)


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        text = run(page.read_text("utf-8"), Path(folder))
        page.write_text(text, encoding="utf-8", newline="\n")
        for name, source in pictures(text, Path(folder)).items():
            make = _photograph if source.suffix == ".html" else shutil.copyfile
            make(source, DOCS / "pictures" / f"{name}.png")


if __name__ == "__main__":
    for page in [Path(name) for name in sys.argv[1:]] or pages():
        print(f"Running {page.name}", flush=True)
        refresh(page)
