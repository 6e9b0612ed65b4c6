"""What is written depends neither on the user's settings nor on the letters in a name."""

import matplotlib
import openpyxl

from dismod_py.files.pdf import document
from dismod_py.files.write import write_workbook


def test_characters_that_xml_forbids_are_replaced(tmp_path):
    names = ["a\0", "a\x0b", "a\ufffe", "a\uffff", "a\ud800", "Łódź\t🌍"]
    write_workbook(tmp_path / "t.xlsx", "sheet", [("name\uffff", names)])
    cells = [cell for (cell,) in openpyxl.load_workbook(tmp_path / "t.xlsx").active.values]
    assert cells == ["name\ufffd", *["a\ufffd"] * 5, "Łódź\t🌍"]


def test_a_figure_ignores_the_users_matplotlib_settings_and_leaves_them(tmp_path):
    def drawn():
        with document(str(tmp_path / "t.pdf"), "title") as new_page:
            new_page("subject", 1)[1][0].plot([0, 1], [1e-7, 3e-7])
        return (tmp_path / "t.pdf").read_bytes()

    plain = drawn()
    settings = {"axes.formatter.use_mathtext": True, "text.usetex": True, "xtick.labelsize": 40}
    with matplotlib.rc_context(settings):
        assert drawn() == plain
        assert matplotlib.rcParams["text.usetex"]
