import io
import sys
from types import SimpleNamespace

import pytest

from sketchtt._support import progress
from sketchtt._support.progress import Progress


@pytest.mark.parametrize(
    ("show", "is_terminal", "seconds", "is_shown"),
    [
        (True, False, 0, True),
        (False, True, 9, False),
        (None, True, 9, True),
        (None, True, 0.5, False),
        (None, False, 9, False),
    ],
)
def test_when_the_bar_appears(monkeypatch, show, is_terminal, seconds, is_shown):
    screen, clock = io.StringIO(), SimpleNamespace(monotonic=lambda: 0)
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "time", clock)
    with Progress(show) as bar:
        bar.stage("reading", 10)
        clock.monotonic = lambda: seconds
        bar.advance(3)
    assert ("reading" in screen.getvalue()) == is_shown


def test_one_bar_serves_each_stage_and_is_cleared(capsys):
    with Progress(True) as bar:
        bar.stage("reading", 10)
        bar.advance(7)
        assert "7/10" in str(bar._bar)
        bar.note("error 0.5")
        bar.stage("sweeping", None)
        bar.advance(2)
        line = str(bar._bar)
    assert line.startswith("sweeping: 2") and "error 0.5" in line and "%" not in line
    written = capsys.readouterr()
    assert written.err.endswith("\r") and not written.out


def test_no_bar_without_a_usable_standard_error(monkeypatch):
    closed = io.StringIO()
    closed.close()
    for stream in (None, closed, SimpleNamespace(write=len)):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            assert not Progress(None)._enabled
