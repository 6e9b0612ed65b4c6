"""Remake report.png from the simulated example. It needs playwright, and chromium on PATH."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import dismod_py

DOCS = Path(__file__).resolve().parent
FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        database, report = Path(folder, "simulated.db"), Path(folder, "report.html")
        studies = DOCS.parent / "example_db" / "studies.csv"
        dismod_py.import_data(database, studies, nodes=["region_name", "location_name"])
        dismod_py.fit(database)
        dismod_py.report(database, report)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=FLAGS)
        page = browser.new_page(viewport={"width": 1300, "height": 900}, device_scale_factor=1.5)
        page.goto(report.as_uri())
        page.select_option("#node", index=1)
        bottom = page.evaluate(
            "document.querySelector('#by-age figure').getBoundingClientRect().bottom"
        )
        first_row = {"x": 0, "y": 0, "width": 1300, "height": bottom + 12}
        page.screenshot(path=DOCS / "report.png", clip=first_row)


if __name__ == "__main__":
    main()
