"""A string with a load at its end, as on a crane: the force at the top stops the load's swing.

The string's motion is two waves. With its velocity v, the sideways force F in it and its impedance
Z, the wave v + F / Z runs to the load at z = 0, and v - F / Z runs back.
"""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb

LENGTH, SPEED = 10.0, 20.0  # m, m/s
IMPEDANCE, MASS = 40.0, 50.0  # N s/m, kg

to_load, back = 0, 1
string = pb.TransportPDE("string", velocity=[-SPEED, SPEED], length=LENGTH)
# The load has a position and a velocity v. The force on it is Z times the arriving wave, less Z v.
drag = IMPEDANCE / MASS
load = pb.ODE("load", A=[[0, 1], [0, -drag]], B=[[0], [drag]], C=np.eye(2))
# The drive at the top is commanded a force u. Its own damping, of half the impedance, leaves a
# third of a wave that arrives there.
plant = (
    pb.CouplingGraph()
    .connect("u", string.inlet[to_load], 4 / (3 * IMPEDANCE))
    .connect(string.outlet[back], string.inlet[to_load], 1 / 3)
    .connect(string.outlet[to_load], load.input)
    .connect(string.outlet[to_load], string.inlet[back], -1.0)
    .connect(load.output[1], string.inlet[back], 2.0)
    .connect(load.output[0], "y")
)

design = pb.design(plant, 0.8, method="backstepping")
print(design)
assert design.converged and all(check.passed for check in design.verify())
design.plot_steps()

loop = design.compensator.close_loop(plant, reference=True)
move = {"r": lambda t: 1 - np.exp(-((t / 1.5) ** 3))}  # the load is to go one metre
response = pb.simulate(loop, 10.0, inputs=move, tolerance=1e-2)
response.plot(
    "string", "y", "r", "u", units={"t": "s", "z": "m", "string": "(m/s)", "y": "m", "u": "N"}
)
assert abs(response["y"][0, -1] - 1) < 0.01
plt.show()
