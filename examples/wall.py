"""Brick and insulation, in SI units: the heat that leaves a room once it is warmed by 20 K."""

import matplotlib.pyplot as plt
import pdeblocks as pb

k_brick, k_wool = 0.8, 0.04  # W / (m K)
h_inside, h_outside = 8.0, 25.0  # W / (m^2 K)

# At each face, the conducted heat equals h times the difference from the air.
brick = pb.ParabolicPDE("brick", k_brick / (1800 * 900), length=0.24, left_bc=h_inside / k_brick)
wool = pb.ParabolicPDE("wool", k_wool / (30 * 1000), length=0.10, right_bc=-h_outside / k_wool)
wall = (
    pb.CouplingGraph()
    .connect("room", brick.left, -h_inside / k_brick)
    .join(brick, wool, conductivity=(k_brick, k_wool))
    .connect(wool.at(0.10), "loss", h_outside)
)

response = pb.simulate(wall, 14 * 86400, inputs={"room": 20.0})
resistance = 1 / h_inside + 0.24 / k_brick + 0.10 / k_wool + 1 / h_outside
print(
    f"The loss settles at {response['loss'][0, -1]:.3f} W/m^2; 20 K / R is {20 / resistance:.3f}."
)
assert abs(response["loss"][0, -1] * resistance / 20 - 1) < 1e-4

wall.draw()
response.plot("brick", "wool", "loss", units={"t": "s", "z": "m", "brick": "K", "loss": "(W/m²)"})
plt.show()
