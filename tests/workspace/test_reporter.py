"""Progress on stderr."""

import time

from dismod_py.workspace.reporter import Reporter


def test_a_long_step_shows_its_name_and_gives_way_to_notes(capsys):
    reporter, shown = Reporter(live=True), ""
    with reporter.progress("export"), reporter.progress("curves"):
        deadline = time.monotonic() + 60
        while "curves: 00:" not in shown and time.monotonic() < deadline:
            time.sleep(0.05)
            shown += capsys.readouterr().err
        reporter.note("halfway")
    assert "curves: 00:" in shown
    assert " \rhalfway\n" in capsys.readouterr().err


def test_a_count_leaves_its_last_line_and_a_quick_step_leaves_none(capsys):
    reporter = Reporter(live=True)
    with reporter.progress("reading"):
        pass
    assert not capsys.readouterr().err
    assert list(reporter.counting("abc", 3, "letters")) == ["a", "b", "c"]
    assert "3/3" in capsys.readouterr().err


def test_nothing_is_shown_unless_live(capsys):
    with Reporter().progress("draws", 2) as advance:
        advance(2)
    assert not capsys.readouterr().err
