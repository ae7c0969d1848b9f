"""A heated rod under the best PID, and under a design with the same limits."""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb
from scipy.optimize import minimize

MAX_SENSITIVITY, MAX_NOISE_GAIN = 1.4, 50.0

plant = pb.standard_plant(Lambda=1, A=-0.3, F1=-10, B=10, C1=1, F0=-50, B0=50, C=1)
design = pb.design(
    plant, integral=True, max_sensitivity=MAX_SENSITIVITY, max_noise_gain=MAX_NOISE_GAIN
)

# The PID is (kd s^2 + kp s + ki) / (s (lag s + 1)). It is tuned to the same goal and limits.
s = 1j * np.geomspace(0.02, 2000, 300)
G = pb.frequency_response(plant, s.imag)[0, 0]


def peaks(logarithms):
    """Return those of the response to a step of the load, of S, and of C S."""
    kd, kp, ki, lag = np.exp(logarithms)
    C = (kd * s**2 + kp * s + ki) / (s * (lag * s + 1))
    S = 1 / (1 + G * C)
    return abs(np.array([S * G / s, S, C * S])).max(axis=1)


within = {"type": "ineq", "fun": lambda x: 1 - peaks(x)[1:] / [MAX_SENSITIVITY, MAX_NOISE_GAIN]}
best = minimize(lambda x: peaks(x)[0], np.log([0.3, 2, 2, 0.02]), constraints=within)
*gains, lag = np.exp(best.x)
pid = pb.ODE.from_transfer_function("PID", gains, [lag, 1, 0])
print(pb.compare(plant, {"PID": pid, "pdeblocks": design}))

loops = {
    "PID": plant.connect("y", pid.input, -1).connect(pid.output, "u"),
    "pdeblocks": design.closed_loop,
}
times, errors = np.linspace(0, 6, 601), {}
for name, loop in loops.items():
    y = pb.simulate(loop, times, inputs={"u": 1.0})["y"][0]
    errors[name] = np.trapezoid(abs(y), times)
    plt.plot(times, y, label=f"{name}: the integral of |y| is {errors[name]:.2f}")
assert errors["pdeblocks"] < 0.2 < 0.3 < errors["PID"]

plt.axhline(0, color="k", linestyle="--", linewidth=0.8, label="set-point")
plt.gca().set(
    xlabel="time / diffusion time",
    ylabel="y / height of the step",
    title="After a unit step that adds to u",
)
plt.legend()
plt.show()
