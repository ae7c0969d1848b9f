"""A cylindrical cell with thermal runaway, in SI units.

A side reaction makes heat that grows exponentially with the temperature, and the wall is held at
that of the coolant. Above a critical temperature of the wall there is no steady state. For this law
of Frank-Kamenetskii's, that is where q R^2 / (k theta) reaches 2.
"""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb

RADIUS, CONDUCTIVITY, RHO_C = 0.009, 0.2, 2.2e6  # m, W/(m K), J/(m^3 K)
THETA = 12.0  # K; the heat grows by a factor of e over this


def heat(temperature):
    return 2e4 * np.exp((temperature - 380) / THETA)  # W/m^3


cell = pb.ParabolicPDE(
    "cell",
    CONDUCTIVITY,
    capacity=RHO_C,
    length=RADIUS,
    geometry="cylinder",
    right_bc="dirichlet",
    nonlinearity=lambda z, x: heat(x),
)
cooled = pb.CouplingGraph().connect("wall", cell.right).connect(cell.at(0), "core")
critical = 380 + THETA * np.log(2 * CONDUCTIVITY * THETA / (RADIUS**2 * heat(380)))

# Two kelvin below it, the core settles where the closed form says.
safe = pb.steady_state(cooled, {"wall": critical - 2}, guess={"cell": critical})
delta = 2 * np.exp(-2 / THETA)
b = (4 - delta - np.sqrt(16 - 8 * delta)) / delta
assert abs(safe["core"][0] - (critical - 2 + 2 * THETA * np.log(1 + b))) < 1e-3

# Two kelvin above it, the cell runs away.
try:
    pb.simulate(cooled, 4000.0, inputs={"wall": critical + 2}, initial={"cell": critical + 2})
except pb.SimulationError as error:
    runaway, seconds = error.response, error.time
print(f"With the wall at {critical - 2:.1f} K, the core settles at {safe['core'][0]:.1f} K.")
print(f"With the wall at {critical + 2:.1f} K, it runs away after {seconds / 60:.0f} minutes.")
assert runaway["core"][0, -1] > critical + 2 * THETA

runaway.plot("cell", "core", units={"t": "s", "z": "m", "cell": "K", "core": "K"})
plt.show()
