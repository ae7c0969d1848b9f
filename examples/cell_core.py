"""The core of a cylindrical cell, from its surface and its current. All is in SI units.

The cell has aged, so it makes a third more heat than the estimator is told.
"""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb

RADIUS, CONDUCTIVITY, AIR, ROOM = 0.013, 0.5, 30.0, 25.0

cell = pb.ParabolicPDE(
    "cell",
    CONDUCTIVITY,
    capacity=2e6,
    length=RADIUS,
    geometry="cylinder",
    right_bc=-AIR / CONDUCTIVITY,
)
model = (
    pb.CouplingGraph()
    .connect("heat", cell.source())
    .connect(pb.Constant("room", ROOM).output, cell.flux_in(RADIUS), AIR)
    .connect(cell.at(RADIUS), "y")
    .connect(cell.at(0), "core")
)
sensor = pb.estimator(
    model, 1.0, known="heat", measured="y", estimate="core", noise=0.05, drift={"heat": 500}
)
print(sensor)

aged = model.connect("heat", cell.source(), 1 / 3)
drive = pb.table([0, 60, 600, 900, 1500, 1800], [0, 6e4, 2e4, 1.4e5, 0, 5e4], hold=True)
inputs = {"heat": drive, "y": pb.noise(0.05, 1.0, seed=1)}
times = np.arange(2400.0)
response = pb.simulate(sensor.with_plant(aged), times, initial={"cell": ROOM}, inputs=inputs)
uncorrected = pb.simulate(model, times, initial={"cell": ROOM}, inputs={"heat": drive})
error = (response["core_hat"] - response["core"])[0]
assert np.sqrt(np.mean(error**2)) < 0.1 and abs(uncorrected["core"] - response["core"]).max() > 5

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
minutes, band = times / 60, 2 * sensor.deviations["core"][0]
top.plot(minutes, response["y"][0], "0.6", label="surface, measured")
top.plot(minutes, response["core"][0], linewidth=3, label="core")
top.plot(minutes, response["core_hat"][0], "k", linewidth=1, label="core, estimated")
top.plot(minutes, uncorrected["core"][0], "--", label="core, by the model alone")
top.set(ylabel="temperature / °C")
top.legend()
bottom.axhspan(-band, band, color="0.9", label="twice the stated deviation")
bottom.plot(minutes, error, "k", linewidth=1)
bottom.set(xlabel="time / min", ylabel="error / K")
bottom.legend()
plt.show()
