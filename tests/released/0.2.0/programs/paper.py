"""The example of Deutscher and Gehring, composed from blocks and stabilised by output feedback."""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb

species = pb.ParabolicPDE(
    "species",
    diffusion=[lambda z: 2 + 2 * np.sin(np.pi * z), lambda z: 1.1 + np.sin(np.pi * z)],
    reaction=[[lambda z: 0.5 + z, 1], [0.5, lambda z: 2 + z]],
    left_bc=[2.25, 1],
    right_bc=[2, 3],
    symbol="x",
)
actuator = pb.ODE(
    "actuator",
    np.diag([0.3, 0.2, 0.1]),
    B=[[2, 0], [0, 1], [2, 3]],
    C=[[1.5, 0, 1], [0, 2, 0.5]],
    symbol="w_1",
)
sensor = pb.ODE(
    "sensor", np.diag([0.4, 0.75, 0.2]), B=[[1.5, 0], [0, 1], [1, 1]], C=np.eye(2, 3), symbol="w_0"
)

plant = (
    pb.CouplingGraph()
    .connect("u", actuator.input)
    .connect(actuator.output, species.right)
    .connect(species.at(1), actuator.rate, [[1, 0], [0, 0.75], [1, 1]])
    .connect(species.at(0), sensor.input)
    .connect(sensor.state, species.left, [[0, 1, 0], [1, 0, 1]])
    .connect(sensor.output, "y")
)

design = pb.design(
    plant,
    feedback=pb.feedback_pipeline(
        plant, mu=2.3, sensor_poles=[-4.2, -4, -4.8], actuator_poles=[-5.3, -5, -6]
    ),
    observer=pb.observer_pipeline(
        plant, mu=4.6, sensor_poles=[-8.2, -8, -9.6], actuator_poles=[-10.6, -10, -12]
    ),
)
print(design)

response = pb.simulate(
    design.closed_loop, 6.0, initial={"species": lambda z: 5 * np.sin(np.pi * z) ** 3}
)
assert abs(pb.spectrum(design.closed_loop, 1).real + 2.3) < 0.01
assert response.norm().max() < 550  # the axis of the paper's own plot

design.plot_steps()
response.plot()
plt.show()
