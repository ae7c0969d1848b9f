"""From a logged step test of a layered wall to its conductivity, its loss and a controller.

A heater lies on a steel sheet, and behind that is a brick whose conductivity nobody knows. One
sensor is on the steel and one on the outer face. All is in SI units, for one square metre.
"""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb


def oven(k, loss, room):
    steel = pb.ParabolicPDE("steel", 45.0, capacity=3.6e6, length=0.003)
    brick = pb.ParabolicPDE("brick", k, capacity=1.5e6, length=0.03, right_bc=-loss / k)
    heater = pb.ODE("heater", A=-1 / 40, B=1 / 40)
    return (
        pb.CouplingGraph()
        .join(steel, brick)
        .connect("u", heater.input)
        .connect(heater.output, steel.flux_in(0))
        .connect(pb.Constant("room", room).output, brick.flux_in(0.03), loss)
        .connect(steel.at(0), "y")
        .connect(brick.at(0.03), "outside")
    )


def logged_test():
    """Stand in for `pb.read_log`: three hours, with a draught and a resolution of 0.1 K."""
    time, rng = np.arange(0, 10800, 20.0), np.random.default_rng(1)
    power = 900.0 * (time < 6000)
    inputs, cold = {"u": pb.table(time, power, hold=True)}, {"steel": 21.0, "brick": 21.0}
    true = pb.simulate(oven(0.8, 14.0, 21.0), time, initial=cold, inputs=inputs)
    log = {"time": time, "Power": power}
    for column, signal in {"T1": "y", "T2": "outside"}.items():
        draught = np.convolve(rng.normal(0, 0.06, len(time)), 0.9 ** np.arange(60), "same")
        log[column] = np.round(true[signal][0] + draught, 1)
    return log


found = pb.fit(
    oven,
    logged_test(),
    {"k": 2.0, "loss": 5.0, "room": 20.0},
    inputs={"u": "Power"},
    outputs={"y": "T1", "outside": "T2"},
)
print(found)
assert abs(found.values["k"] - 0.8) < 3 * found.standard_errors["k"] < 0.02
assert abs(found.values["loss"] - 14.0) < 3 * found.standard_errors["loss"] < 0.5

plant = found.plant
design = pb.design(plant, integral=True, max_sensitivity=1.4, max_noise_gain=2000)
print(design.robustness_on(found.plants(3)))
assert design.robustness_on(oven(0.8, 14.0, 21.0)).peak_sensitivity < 1.42

labels = ["steel / °C", "outside / °C", "log less model / K", "power / W"]
for panel, label in zip(found.plot().axes, labels, strict=True):
    panel.set_ylabel(label)
panel.set_xlabel("$t$ / s")
plt.show()
