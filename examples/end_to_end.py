"""A rod that is cooled at one end in proportion to the temperature at the other.

With x_z(1) = -k x(0), the eigenvalues solve sqrt(s) sinh(sqrt(s)) = -k. The rod begins to
oscillate at k = 17.80, since its far end answers too late.
"""

import matplotlib.pyplot as plt
import numpy as np
import pdeblocks as pb
from scipy.optimize import brentq

rod = pb.ParabolicPDE("rod", diffusion=1.0)


def looped(gain):
    return pb.CouplingGraph().connect(rod.at(0), rod.right, -gain)


critical = brentq(lambda gain: pb.spectrum(looped(gain), 1).real.item(), 10, 30)

# On the imaginary axis sqrt(s) = (1 + j) a, and the equation is real where tan a = -tanh a.
root = (1 + 1j) * brentq(lambda a: np.tan(a) + np.tanh(a), 2, 3)
print(f"The critical gain is {critical:.6f}; the formula gives {-(root * np.sinh(root)).real:.6f}.")
assert abs(critical + root * np.sinh(root)) < 1e-8

loop = looped(critical)
loop.draw()
pb.simulate(loop, 2.0, initial={"rod": 1.0}).plot_surface("rod")
plt.show()
