"""An oven's wall of two layers, whose hot air arrives after a dead time, in SI units."""

import matplotlib.pyplot as plt
import pdeblocks as pb

AIR = 10.0  # W/(m^2 K), at the outer face

lining = pb.ParabolicPDE("lining", 1.2, capacity=1.9e6, length=0.02)
wool = pb.ParabolicPDE("wool", 0.08, capacity=1.3e5, length=0.05, right_bc=-AIR / 0.08)
duct = pb.Delay("duct", 45.0)  # s
plant = (
    pb.CouplingGraph()
    .connect("u", duct.input)  # W/m^2
    .connect(duct.output, lining.left, -1 / 1.2)
    .join(lining, wool)
    .connect(lining.at(0.02), "y")
)
print(f"Left alone, it settles with a time constant of {-1 / pb.spectrum(plant, 1)[0].real:.0f} s.")

design = pb.design(plant, decay_rate=1 / 900)
print(design)

loop = design.compensator.close_loop(plant, reference=True)
response = pb.simulate(loop, 7200.0, inputs={"r": 50.0})
assert abs(response["y"][0, -1] - 50) < 0.1

design.plot_steps()
response.plot(
    "lining",
    "wool",
    "y",
    "r",
    "u",
    units={"t": "s", "z": "m", "lining": "K", "y": "K", "u": "(W/m²)"},
)
plt.show()
