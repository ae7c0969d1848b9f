"""Bring the top of a glass plate to temperature, as fast as the steel under it allows.

The top has no sensor. All temperatures are above that of the room, and all units are SI.
"""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb

AREA, AIR = 0.01, 12.0  # m^2, and W/(m^2 K) at the top

steel = pb.ParabolicPDE("steel", 45.0, capacity=3.6e6, length=0.003)
glass = pb.ParabolicPDE("glass", 1.0, capacity=2.1e6, length=0.008, right_bc=-AIR / 1.0)
heater = pb.ODE.from_transfer_function("heater", [1], [4, 1])
plant = (
    pb.CouplingGraph()
    .connect("u", heater.input)  # W
    .connect(heater.output, steel.flux_in(0), 1 / AREA)
    .join(steel, glass)
    .connect(steel.at(0), "y")
    .connect(glass.at(0.008), "top")
)

design = pb.design(plant, integral=True, max_sensitivity=1.4, max_noise_gain=100)
follower = design.sampled(1.0).following(
    limits=(0, 300), controlled="top", keep={"steel": (None, 130)}, settling_time="least"
)
print(follower)

loop = follower.close_loop(plant, reference=True)
response = pb.simulate(loop, np.arange(401.0), inputs={"r": 110.0})
assert response["steel"].max() < 131
assert abs(response["top"][0, 250:] - 110).max() < 2.2

response.plot(
    "top",
    "r",
    "steel",
    "glass",
    "u",
    units={"t": "s", "z": "m", "top": "K", "steel": "K", "u": "W"},
)
plt.show()
