"""A battery cell on a cooling plate, in SI units, whose heat grows with its temperature.

The cell is 5 cm thick. A Peltier element with a lag of 60 s draws a flux u, in W/m^2, from one
face, and a thermistor with a lag of 20 s reads the other, in K above the working temperature.
"""

import matplotlib.pyplot as plt
import pdeblocks as pb

conductivity = 25.0  # W / (m K)
plant = pb.standard_plant(
    length=0.05,
    Lambda=1e-5,  # m^2 / s
    A=1e-3,  # 1 / s: the runaway
    F1=-1 / 60, B=1 / 60, C1=-1 / conductivity,
    F0=-1 / 20, B0=1 / 20, C=1.0,
)  # fmt: skip

design = pb.design(plant, decay_rate=1 / 300).sampled(2.0)
print(design)
assert abs(300 * design.spectrum.decay_rate - 1) < 1e-3

loop = design.compensator.close_loop(plant, reference=True, limits=(-1500, 1500))
response = pb.simulate(loop, 3600.0, initial={"pde": 5.0, "sensor": 5.0})
assert abs(response["y"][0, -1]) < 1e-2

response.plot("pde", "y", "r", "u", units={"t": "s", "z": "m", "pde": "K", "y": "K", "u": "(W/m²)"})
plt.show()
