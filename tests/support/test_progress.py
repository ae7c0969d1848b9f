"""Progress is shown to a person, and never written into a log."""

import io

import pdeblocks as pb
import pytest
from pdeblocks.support import progress

EMPTY, TANK = pb.CouplingGraph(), pb.ODE("tank", 0.0)


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown_only_on_a_terminal(monkeypatch, terminal):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    pb.simulate(EMPTY.add(TANK), 1.0)
    assert ("Simulating [" in stream.getvalue()) == terminal
