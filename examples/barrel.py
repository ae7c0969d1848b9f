"""An extruder's barrel with three heating zones, in SI units."""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb

LENGTH, ZONE = 1.2, 0.3  # m
AREA = 0.008  # m^2 of steel
LOSS = 12.0  # W/(m K), to the air
CENTRES = (0.2, 0.6, 1.0)  # m

barrel = pb.ParabolicPDE("barrel", 45 * AREA, -LOSS, capacity=3.6e6 * AREA, length=LENGTH)
plant = pb.CouplingGraph()
for number, centre in enumerate(CENTRES, start=1):
    heater = pb.ODE.from_transfer_function(f"heater {number}", [1], [40, 1])
    band = barrel.source(lambda z, centre=centre: float(abs(z - centre) < ZONE / 2) / ZONE)
    plant = (
        plant.connect(f"power {number}", heater.input)
        .connect(heater.output, band)
        .connect(barrel.at(centre), f"T{number}")
    )

design = pb.design(plant, 1 / 900, integral=True, max_sensitivity=1.4, max_noise_gain=200)
print(design)

wanted = [160.0, 180.0, 200.0]  # K above the air
feed = barrel.source(
    lambda z: np.exp(-z / 0.2) / 0.2
)  # cold granules, which the design has not seen
loop = design.compensator.close_loop(plant.connect("feed", feed), reference=True, limits=(0, 2500))
response = pb.simulate(loop, 3 * 3600.0, inputs={"r": wanted, "feed": -300.0})
assert np.allclose(response["y"][:, -1], wanted, atol=0.01)

plant.draw()
response.plot(
    "barrel", "y", "r", "u", units={"t": "s", "z": "m", "barrel": "K", "y": "K", "u": "W"}
)
plt.show()
