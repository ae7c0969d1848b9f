"""The paper's plant, and its choices of mu and poles."""

import numpy as np

PAPER = {
    "Lambda": [lambda z: 2 + 2 * np.sin(np.pi * z), lambda z: 1.1 + np.sin(np.pi * z)],
    "A": [[lambda z: 0.5 + z, 1], [0.5, lambda z: 2 + z]],
    "Q0": [2.25, 1], "F0": np.diag([0.4, 0.75, 0.2]), "B0": [[1.5, 0], [0, 1], [1, 1]],
    "C0": [[0, 1, 0], [1, 0, 1]], "C": np.eye(2, 3),
    "Q1": [2, 3], "F1": np.diag([0.3, 0.2, 0.1]), "B1": [[1, 0], [0, 0.75], [1, 1]],
    "C1": [[1.5, 0, 1], [0, 2, 0.5]], "B": [[2, 0], [0, 1], [2, 3]],
}  # fmt: skip
FEEDBACK = {"mu": 2.3, "sensor_poles": [-4.2, -4, -4.8], "actuator_poles": [-5.3, -5, -6]}
OBSERVER = {"mu": 4.6, "sensor_poles": [-8.2, -8, -9.6], "actuator_poles": [-10.6, -10, -12]}
