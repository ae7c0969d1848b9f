"""A plant file may ask for backstepping on transport."""

import json

from pdeblocks.cli.main import main

COUNTERFLOW = """
format = 2
decay_rate = 0.4
blocks.x = { kind = "transport", velocity = [1.5, -1.0], reaction = [[0, 0.8], [1.0, 0]] }
blocks.valve = { kind = "ode", A = -4, B = 4 }
blocks.tank = { kind = "ode", A = -0.5 }
connect = [
  { from = "u", to = "valve.input" },
  { from = "valve.output", to = "x.inlet[1]" },
  { from = "x.outlet[1]", to = "tank.input" },
  { from = "tank.output", to = "x.inlet[0]", gain = 0.8 },
  { from = "tank.output", to = "y" },
]
compensator = { method = "backstepping" }
simulation = { tolerance = 0.02 }
"""


def test_it_is_run_verified_and_exported(tmp_path):
    file, out = tmp_path / "counterflow.toml", tmp_path / "out"
    file.write_text(COUNTERFLOW)
    assert main(["run", str(file), "-o", str(out)]) == 0
    assert json.loads((out / "summary.json").read_text())["method"] == "backstepping"
    assert "sensor_decoupling" in (out / "report.html").read_text("utf-8")
    assert main(["verify", str(file)]) == 0
    assert main(["export", str(out), "--sample-time", "0.05", "--format", "c"]) == 0
