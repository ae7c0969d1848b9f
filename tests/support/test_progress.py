"""Progress is shown to a person, and never written into a log."""

import io
import subprocess
import sys
import time

import pdeblocks as pb
import pytest
from pdeblocks.support import progress

EMPTY, TANK = pb.CouplingGraph(), pb.ODE("tank", 0.0)
CURSOR_UP = "\x1b[A"


class Terminal(io.StringIO):
    def isatty(self):
        return True


def show_at_once_on(stream, monkeypatch):
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    return stream


def ends_on_a_cleared_line(text):
    return text.endswith("\r") and text.split("\r")[-2].isspace()


@pytest.mark.parametrize(("kind", "shown"), [(Terminal, True), (io.StringIO, False)])
def test_progress_is_shown_only_on_a_terminal(monkeypatch, kind, shown):
    stream = show_at_once_on(kind(), monkeypatch)
    pb.simulate(EMPTY.add(TANK), 1.0)
    assert ("Simulating [" in stream.getvalue()) == shown


def test_short_work_shows_no_bar(monkeypatch):
    monkeypatch.setattr("sys.stderr", Terminal())
    with progress.progress("Cases") as report:
        report(0.5)
    assert sys.stderr.getvalue() == ""


def test_the_bar_follows_the_fraction_and_is_cleared_after_an_error(monkeypatch):
    stream = show_at_once_on(Terminal(), monkeypatch)
    with pytest.raises(KeyboardInterrupt), progress.progress("Cases") as report:
        report(0.25)
        time.sleep(0.15)  # tqdm redraws ten times a second
        report(0.75)
        raise KeyboardInterrupt
    assert "25%" in stream.getvalue() and "75%" in stream.getvalue()
    assert ends_on_a_cleared_line(stream.getvalue())


def test_an_inner_bar_takes_the_next_line_and_gives_it_back(monkeypatch):
    stream = show_at_once_on(Terminal(), monkeypatch)
    with progress.progress("Cases") as outer:
        outer(0.5)
        with progress.progress("Simulating") as inner:
            inner(0.5)
    text = stream.getvalue()
    assert "\n\rSimulating [" in text
    assert text.count("\n") == text.count(CURSOR_UP)
    assert ends_on_a_cleared_line(text)


def test_tqdm_is_imported_only_for_a_terminal_and_leaves_processes_and_threads_alone():
    code = """if True:
        import io, multiprocessing, sys, threading
        from pdeblocks.support import progress
        progress.PATIENCE = 0.0
        sys.stderr = io.StringIO()
        for on_terminal in (False, True):
            sys.stderr.isatty = lambda: on_terminal
            with progress.progress("Cases") as report:
                report(0.5)
            print("tqdm" in sys.modules)
        print(threading.active_count(), multiprocessing.get_start_method(allow_none=True))
    """
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.split() == ["False", "True", "1", "None"]


def test_a_design_shows_one_line_for_all_its_parts_and_the_bars_of_its_kernels(monkeypatch):
    stream = show_at_once_on(Terminal(), monkeypatch)
    pb.design(pb.standard_plant(Lambda=1.0, A=3.0123), 2.0)
    text = stream.getvalue()
    assert text.startswith("\rDesigning 00:00") and "\n\rSolving for a kernel [" in text
    assert "\n\rDesigning" not in text and "Computing" not in text
    assert ends_on_a_cleared_line(text)


def test_a_long_loop_without_a_fraction_keeps_the_clock_of_its_caller_going(monkeypatch):
    stream = show_at_once_on(Terminal(), monkeypatch)
    with progress.progress("Tuning"):
        assert stream.getvalue() == ""
        progress.pulse()
        assert "Tuning [" in stream.getvalue()
