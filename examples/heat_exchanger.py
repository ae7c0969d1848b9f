"""A counterflow heat exchanger with a steel wall, in SI units.

Two streams of water pass heat through the wall between them, which also conducts along its length.
"""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb

LENGTH = 4.0  # m
FILM = 600.0  # W/(m K), from either stream to the wall
WATER, STEEL = 1300.0, 400.0  # J/(m K)
HOT, COLD = 0.3, 0.5  # m/s

hot = pb.TransportPDE("hot", HOT, -FILM / WATER, length=LENGTH)
cold = pb.TransportPDE("cold", -COLD, -FILM / WATER, length=LENGTH)
wall = pb.ParabolicPDE("wall", 15 * 1e-4, -2 * FILM, capacity=STEEL, length=LENGTH)

exchanger = pb.CouplingGraph()
for stream in (hot, cold):
    exchanger = (
        exchanger.connect(f"{stream.name} in", stream.inlet)
        .connect(stream.outlet, f"{stream.name} out")
        .exchange(stream, wall, FILM)
        .exchange(wall, stream, FILM / WATER)
    )

rest = pb.steady_state(exchanger, {"hot in": 80.0, "cold in": 15.0})
units, ratio = FILM / 2 * LENGTH / (WATER * HOT), HOT / COLD
fading = np.exp(-units * (1 - ratio))
effectiveness = (1 - fading) / (1 - ratio * fading)
print(f"The streams leave at {rest['hot out'][0]:.2f} C and at {rest['cold out'][0]:.2f} C.")
assert abs(rest["hot out"][0] - (80 - 65 * effectiveness)) < 0.01

hotter = {"hot in": lambda t: 90 - 10 * np.exp(-((t / 5) ** 3)), "cold in": 15.0}
shown = ["hot", "cold", "hot out", "cold out"]
response = pb.simulate(exchanger, 60.0, initial=rest, inputs=hotter)
response.plot(*shown, units={"t": "s", "z": "m"} | dict.fromkeys(shown, "°C"))
plt.show()
