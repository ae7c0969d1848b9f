"""A tubular reactor with an exothermic reaction, held at an unstable operating point.

The temperature x obeys x_t = x_zz - 2 x_z - 3 x + heat(x), in scaled units. A valve sets the
cooling at the outlet, and a thermocouple reads the inlet. The compensator is designed for the
linearised reactor, and runs on the nonlinear one.
"""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb

tube = pb.ParabolicPDE(
    "tube",
    diffusion=1.0,
    advection=-2.0,
    reaction=-3.0,
    left_bc=2.0,  # the feed enters at x = 0: x_z(0) = 2 x(0)
    nonlinearity=lambda z, x: 2.3 * np.exp(x / (1 + x / 8)),
)
valve = pb.ODE.from_transfer_function("valve", [100], [1, 16, 100])
thermocouple = pb.ODE.from_transfer_function("thermocouple", [1], [0.05, 1])
reactor = (
    pb.CouplingGraph()
    .connect("u", valve.input)
    .connect(valve.output, tube.right, -1.0)
    .connect(tube.at(0), thermocouple.input)
    .connect(thermocouple.output, "y")
)

point = pb.steady_state(reactor, {"u": 0.0}, guess={"tube": lambda z: 1 + 2 * z})
linear = point.linearise()
assert pb.spectrum(linear, 1).real > 0.5

design = pb.design(linear, decay_rate=2.0)
loop = design.compensator.close_loop(reactor, about=point, limits=(-4, 4))

start = {"tube": lambda z: point.state("tube", z) + 0.1, "thermocouple": point["thermocouple"]}
runaway, held = (pb.simulate(graph, 8.0, initial=start) for graph in (reactor, loop))
print(f"y is {point['y'][0]:.3f} at the operating point,")
print(f"and ends at {runaway['y'][0, -1]:.3f} without control, at {held['y'][0, -1]:.3f} with it.")
assert abs(runaway["y"][0, -1] - point["y"][0]) > 1
assert abs(held["y"][0, -1] - point["y"][0]) < 1e-4

loop.draw()
figure = held.plot("tube", "y", "u")
figure.axes[1].axhline(point["y"][0], color="C1", linestyle="--", label="set-point")
figure.axes[1].legend()
plt.show()
