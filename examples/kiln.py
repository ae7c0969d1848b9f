"""Fire a kiln from cold along ramps and soaks, with one design for its range, and beside a PID.

The wall conducts better when it is hot, and the element radiates. Temperatures are in degrees
Celsius, and all else is in SI units, for one square metre of wall.
"""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb

ROOM, LIMITS, PERIOD = 20.0, (0.0, 6000.0), 5.0
AIR = 10.0  # W/(m^2 K), at the outer face


def given_to_face(temperatures):
    element, face = temperatures
    radiated = 0.3 * 5.67e-8 * ((element + 273.15) ** 4 - (face + 273.15) ** 4)
    return radiated + 3 * (element - face)


wall = pb.NonlinearPDE(
    "wall", lambda z, t, x, x_z, v: (0.15 + 1.5e-4 * x) * x_z, capacity=6e5, length=0.08
)
element = pb.ODE("element", A=0.0, B=1 / 3000)
gap = pb.Nonlinearity("gap", given_to_face, n_inputs=2)
sensor = pb.ODE("sensor", A=-1 / 30, B=1 / 30)
plant = (
    pb.CouplingGraph()
    .connect("u", element.input)
    .connect(element.output, gap.input[0])
    .connect(wall.at(0), gap.input[1])
    .connect(gap.output, element.input, -1)
    .connect(gap.output, wall.flux_in(0))
    .connect(wall.at(0.08), wall.flux_in(0.08), -AIR)
    .connect(pb.Constant("room", ROOM).output, wall.flux_in(0.08), AIR, add=True)
    .connect(wall.at(0), sensor.input)
    .connect(sensor.output, "y")
)

points = {f"{y} °C": pb.trim(plant, {"y": y}, free="u") for y in (450, 30, 900)}
plants = {label: point.linearise() for label, point in points.items()}
design = pb.design(plants, integral=True, max_sensitivity=1.4, max_noise_gain=200)
print(design.robustness_on(plants))
follower = design.sampled(PERIOD).following(LIMITS).about(points["450 °C"])
print(follower)


class PID(pb.Controller):
    """The PID with the least response to a load, within the same limits from cold to 900 C."""

    sample_time, n_states = PERIOD, 2
    gain, integral_time, derivative_time, lag = 85.3, 371.0, 48.9, 56.8

    def step(self, state, sample):
        (integral, filtered), error = state, (sample.reference - sample.y)[0]
        slope = (error - filtered) / self.lag
        demand = self.gain * (error + integral / self.integral_time + self.derivative_time * slope)
        u = np.clip(demand, sample.lower, sample.upper)
        integral += PERIOD * error if u[0] == demand else 0.0  # so that it does not wind up
        return [integral, filtered + PERIOD * slope], u


hours = np.array([0, 0.1, 1.1, 1.6, 4.1, 4.6, 5.9, 6.4])
programme = pb.table(3600 * hours, [20, 20, 120, 120, 620, 620, 880, 880])
times = np.arange(0, 3600 * hours[-1], 30.0)
cold = {"wall": ROOM, "element": ROOM, "sensor": ROOM}

figure, (top, middle, bottom) = plt.subplots(3, sharex=True, figsize=(7, 7), layout="constrained")
errors = {}
for name, controller in {"PID": PID(), "follower": follower}.items():
    loop = controller.close_loop(plant, reference=programme, limits=LIMITS)
    start = cold | controller.initial_state(y=ROOM, u=0.0)
    response = pb.simulate(loop, times, initial=start, resolution=16)
    error = (response["y"] - response["r"])[0]
    errors[name] = abs(error).max()
    top.plot(times / 3600, response["y"][0], label=name)
    middle.plot(times / 3600, error, label=f"{name}: within {errors[name]:.1f} K")
    bottom.plot(times / 3600, response["u"][0])
assert errors["follower"] < 3 < errors["PID"]

top.plot(times / 3600, response["r"][0], "k--", linewidth=1, label="programme")
top.set(ylabel="temperature / °C")
top.legend()
middle.set(ylabel="error / K")
middle.legend()
bottom.set(xlabel="time / h", ylabel="power / W")
plt.show()
