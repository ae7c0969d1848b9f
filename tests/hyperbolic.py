"""Random ODE-transport-ODE plants, and a collocation model of them that shares no code with ours.

`python tests/hyperbolic.py 100` designs for that many, and checks each loop's rate on that model.
"""

import sys
import time
import warnings
from dataclasses import dataclass

import numpy as np
import pdeblocks as pb


@dataclass
class Plant:
    """x_t = -V x_z + A x on (0, length). With w = (w0, w1) and the outflow o:

    inflow = Q o + C w + D u,    w' = F w + G o + B u,    y = H o + E w
    """

    speeds: np.ndarray
    bends: np.ndarray
    reaction: np.ndarray
    length: float
    far: int
    matrices: dict

    def V(self, z):
        return self.speeds * (1 + self.bends * np.sin(2 * z / self.length))

    def A(self, z):
        return self.reaction[0] + self.reaction[1] * z / self.length

    def graph(self):
        x = pb.TransportPDE("x", lambda z: np.diag(self.V(z)), self.A, length=self.length)
        Q, C, D, F, G, B, H, E = self.matrices.values()
        edges = [(x.outlet, x.inlet, Q), ("u", x.inlet, D), (x.outlet, "y", H)]
        for name, own in {"far": slice(self.far), "near": slice(self.far, None)}.items():
            if F[own].size:
                ode = pb.ODE(name, F[own, own])
                edges += [(x.outlet, ode.rate, G[own]), ("u", ode.rate, B[own])]
                edges += [(ode.state, x.inlet, C[:, own]), (ode.state, "y", E[:, own])]
        graph = pb.CouplingGraph().add(x)
        for source, target, gain in edges:
            graph = graph.connect(source, target, gain) if gain.any() else graph
        return graph

    def collocated(self, count):
        """Return A, B and C at Chebyshev points, and the points."""
        z = self.length * (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        weights = (-1.0) ** np.arange(count) * np.r_[0.5, np.ones(count - 2), 0.5]
        slopes = weights / weights[:, None] / (z[:, None] - z + np.eye(count)) - np.eye(count)
        slopes -= np.diag(slopes.sum(axis=1))
        n, velocity = len(self.speeds), np.array([self.V(point) for point in z]).T
        own = np.einsum("zij,zs->izjs", np.array([self.A(point) for point in z]), np.eye(count))
        own -= np.einsum("iz,ij,zs->izjs", velocity, np.eye(n), slopes)
        own = own.reshape(n * count, -1)
        first = count * np.arange(n)
        inlets = first + (count - 1) * (self.speeds < 0)
        outlets = np.eye(n * count)[first + (count - 1) * (self.speeds > 0)]
        kept = np.setdiff1d(np.arange(n * count), inlets)
        Q, C, D, F, G, B, H, E = self.matrices.values()
        o, fed = outlets[:, kept], own[np.ix_(kept, inlets)]
        A = np.block([[own[np.ix_(kept, kept)] + fed @ Q @ o, fed @ C], [G @ o, F]])
        return A, np.vstack([fed @ D, B]), np.hstack([H @ o, E])

    def rate_under(self, control, count=70):
        """Return the loop's decay rate, among the waves that the points resolve."""
        A, B, C = self.collocated(count)
        loop = np.block([[A + B @ control.D @ C, B @ control.C], [control.B @ C, control.A]])
        values = np.linalg.eigvals(loop)
        highest = count * abs(self.speeds).min() * (1 - abs(self.bends).max()) / self.length
        return -values[abs(values.imag) < highest].real.max()

    @property
    def crossing(self):
        return self.length / abs(self.speeds).min()


def random_plant(seed, back=None, forth=None):
    """Return a plant with one or two components that enter at the input, and up to two others."""
    rng = np.random.default_rng(seed)
    m, p = back or rng.integers(1, 3), rng.integers(0, 3) if forth is None else forth
    n, length, pace = m + p, rng.uniform(0.5, 2), 10 ** rng.uniform(-1, 1)
    enters = np.arange(n) < m
    speeds = np.r_[-rng.permutation([1.0, 1.7])[:m], rng.permutation([1.2, 2.0])[:p]]
    speeds *= rng.uniform(0.9, 1.1, n) * length * pace * rng.choice([-1, 1])
    far, near = rng.integers(0, 3), m * rng.integers(0, 2)
    near += bool(near) * rng.integers(0, 2)  # an internal state
    at_far = np.arange(far + near) < far

    def drawn(rows, columns, size=1.0):
        return size * rng.uniform(-1, 1, (len(rows), len(columns))) * np.outer(rows, columns)

    def well_apart(rows, columns):
        """Return a matrix of full rank."""
        matrix = drawn(rows, columns, 0.3)
        count = min(rows.sum(), columns.sum())
        matrix[np.flatnonzero(rows)[:count], np.flatnonzero(columns)[:count]] += 1
        return matrix

    inputs = np.ones(m, bool)
    is_collocated = p and rng.random() < 0.3
    outputs = np.ones(p if is_collocated else m, bool)
    has_sensor = far >= m and not is_collocated
    matrices = {
        "Q": drawn(enters, ~enters, 0.5) + drawn(~enters, enters, 0.7),
        "C": drawn(~enters, at_far, 0.7) + well_apart(enters, ~at_far),
        "D": well_apart(enters, inputs) * (near == 0),
        "F": pace * (drawn(at_far, at_far, 0.7) + drawn(~at_far, ~at_far) - 2 * np.diag(~at_far)),
        "G": pace * (well_apart(at_far, enters) + drawn(~at_far, ~enters, 0.5)),
        "B": 2 * pace * well_apart(~at_far, inputs),
        "H": well_apart(outputs, ~enters if is_collocated else enters) * (not has_sensor),
        "E": well_apart(outputs, at_far) * has_sensor,
    }
    if not has_sensor and not is_collocated:  # the output reads the far ODE, or it would be unseen
        matrices["E"] = drawn(outputs, at_far)
    reaction = pace * rng.uniform(-1, 1, (2, n, n)) * [[[1.2]], [[0.5]]]
    return Plant(speeds, rng.uniform(-0.1, 0.1, n), reaction, length, far, matrices)


def outcome(seed):
    """Return the true over the promised rate, the design, and its warnings; or the refusal."""
    plant = random_plant(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            design = pb.design(plant.graph(), 0.3 / plant.crossing, method="backstepping")
        except pb.DesignError as error:
            return np.nan, None, [str(error)]
    said = [str(own.message) for own in caught]
    return plant.rate_under(design.compensator) / design.decay_rate, design, said


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        start = time.perf_counter()
        ratio, design, said = outcome(seed)
        order = design and design.compensator.order
        print(f"{seed}: {ratio:.3f}, order {order}, {time.perf_counter() - start:.1f} s", *said)
