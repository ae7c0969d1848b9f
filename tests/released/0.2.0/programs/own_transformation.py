"""A transformation of one's own: verified, drawn, and swapped into the paper's pipeline."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb
from scipy.special import i1


@dataclass(frozen=True)
class BesselBackstepping(pb.Transformation):
    """Backstepping for x_t = x_zz + c x, x_z(0) = 0, where the kernel has a closed form."""

    mu: float

    def apply(self, graph):
        (rod,) = (b for b in graph.blocks.values() if isinstance(b, pb.ParabolicPDE))
        rate = rod.reaction(0.0).item() + self.mu

        def kernel(z, s):
            r = np.sqrt(rate * (z**2 - s**2))
            return -rate * z * i1(r) / r

        change = pb.Volterra(rod, kernel, reaction=-self.mu, symbol=r"\tilde{x}")
        slowest = -self.mu - (np.pi * np.arange(3)) ** 2
        return pb.Step(self.name, graph, change, {"K": change.kernel}, assigned={rod.name: slowest})


plant = pb.standard_plant(Lambda=1, A=4, F1=-2, B=2, C1=1, F0=-1, B0=1, C=1)

step = BesselBackstepping(mu=2.0).apply(plant)
print(step, pb.verify(step), sep="\n")
assert pb.verify(step).residual < 1e-9
step.draw()

usual = pb.feedback_pipeline(plant, mu=2.0)
table = pb.compare(
    plant, {"solver": usual, "formula": usual.replace("backstepping", BesselBackstepping(2.0))}
)
print(table)
assert np.allclose(table["decay_rate"], 2.0, rtol=1e-3)
plt.show()
