"""Write the reference pages that come from the code."""

from pathlib import Path

from reference_pages import pages

if __name__ == "__main__":
    for name, text in pages().items():
        (Path(__file__).parent / "reference" / name).write_text(text, "utf-8", newline="\n")
