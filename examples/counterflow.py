"""An unstable counterflow between a valve and a tank: backstepping beside the modal design.

A stream runs down a column into a tank, whose overflow runs back. Each stream heats the other, and
the tank reacts. The valve feeds the top, and only the tank has a sensor.
"""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb

RATE = 0.4  # 1/s

up, down = 0, 1
column = pb.TransportPDE("column", velocity=[1.5, -1.0], reaction=[[0, 0.8], [1.0, 0]])  # m/s, 1/s
valve = pb.ODE("valve", A=-4.0, B=4.0)
tank = pb.ODE("tank", A=-0.5)
plant = (
    pb.CouplingGraph()
    .connect("u", valve.input)
    .connect(valve.output, column.inlet[down])
    .connect(column.outlet[down], tank.input)
    .connect(column.outlet[down], column.inlet[up], 0.4)
    .connect(tank.output, column.inlet[up], 0.8)
    .connect(tank.output, "y")
)
assert pb.spectrum(plant, 1).real > 0

design = pb.design(plant, RATE, method="backstepping")
print(design)
assert design.feedback.graph.is_cascade() and all(check.passed for check in design.verify())
design.plot_steps()

start = {"column": lambda z: np.sin(np.pi * z) ** 4}
table = pb.compare(plant, ["backstepping", "modal"], decay_rate=RATE, initial=start)
print(table)
assert np.min(table["decay_rate"]) > 0.98 * RATE

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(6, 4.5), layout="constrained")
for name, own in {"backstepping": design, "modal": pb.design(plant, RATE)}.items():
    response = pb.simulate(own.closed_loop, 15.0, initial=start, tolerance=1e-2)
    top.plot(response.time, response["y"][0], label=name)
    bottom.plot(response.time, response["u"][0])
top.axhline(0, color="k", linestyle="--", linewidth=0.8, label="set-point")
top.set(ylabel="tank / K")
top.legend()
bottom.set(xlabel="time / s", ylabel="feed / K")
plt.show()
