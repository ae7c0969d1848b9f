"""Walls, tubes and zones, each as a graph and as finite volumes that share no code with it.

`python tests/heated.py 20` follows a step on that many of each kind, and prints the tally.
"""

import sys
from dataclasses import dataclass, field

import numpy as np
import pdeblocks as pb
from scipy.linalg import expm
from scipy.linalg.lapack import dgtsv
from scipy.optimize import brentq, linprog

BAND = 0.02
OUT_OF_REACH, BOUND_PASSED, NO_PLAN = 32, 64, 128


@dataclass
class Plant:
    """x' = A x + B u, with the rows of `outputs`. u arrives `dead` samples late."""

    graph: pb.CouplingGraph
    A: np.ndarray
    B: np.ndarray
    outputs: dict
    dead: int = 0
    _sampled: dict = field(default_factory=dict)

    @property
    def steady_gain(self):
        return -self.outputs["y"] @ np.linalg.solve(self.A, self.B)

    def sampled(self, period):
        if period not in self._sampled:
            n, m = self.B.shape
            both = expm(period * np.block([[self.A, self.B], [np.zeros((m, n + m))]]))
            self._sampled[period] = both[:n, :n], both[:n, n:]
        return self._sampled[period]

    def run(self, follower, reference, samples, gain=1.0, running=None, noise=0.0):
        """Return each output and u at the samples, with time first."""
        A, B = self.sampled(follower.sample_time)
        running = running or follower.running()
        running.reference = reference
        x, states, inputs = np.zeros(len(A)), [], [np.zeros(B.shape[1])] * self.dead
        flags, errors = [], np.random.default_rng(0).normal(0, noise, samples)
        for k in range(samples):
            states.append(x)
            inputs.append(running.step(self.outputs["y"] @ x + errors[k]))
            flags.append(running.flags)
            assert not running.flags & NO_PLAN
            x = A @ x + gain * B @ inputs[k]
        found = {name: np.array(states) @ C.T for name, C in self.outputs.items()}
        return found | {"u": np.array(inputs[self.dead :]), "flags": np.array(flags)}

    def least_samples(self, period, reference, upper, most, name="y", below=None):
        """Return the fewest samples after which some u from 0 to `upper` keeps it in the band."""
        A, B = self.sampled(period)
        count, pulses = 2 * most, [0 * B] * self.dead + [B]
        while len(pulses) < count:
            pulses.append(A @ pulses[-1])

        def convolution(C):  # row k gives the output at sample k + 1
            own = C @ np.array(pulses) * upper
            lags = np.subtract.outer(np.arange(count), np.arange(count))
            blocks = np.where((lags >= 0)[..., None, None], own[lags], 0)
            return blocks.transpose(0, 2, 1, 3).reshape(count, len(C), -1)

        relative = convolution(self.outputs[name]) / np.reshape(reference, (-1, 1))
        kept = [convolution(self.outputs[key]) / bound for key, bound in (below or {}).items()]

        def is_possible(samples):
            settled = relative[samples - 1 :].reshape(-1, relative.shape[2])
            rows = [settled, -settled, *(own.reshape(-1, own.shape[2]) for own in kept)]
            sides = [1 + BAND, BAND - 1, *np.ones(len(kept))]
            limits = np.concatenate([np.full(len(r), s) for r, s in zip(rows, sides, strict=True)])
            cost = np.zeros(relative.shape[2])
            return linprog(cost, np.vstack(rows), limits, bounds=(0, 1)).status == 0

        low, high = 0, most
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if is_possible(middle) else (middle, high)
        return high


def settling_samples(values, reference):
    outside = np.flatnonzero((abs(values / reference - 1) > BAND).any(axis=1))
    return outside[-1] + 1


def conduction(layers, loss, cells=60):
    """Return z, A and the capacities of nodes in layers of (k, rho c, width), finest at z = 0."""
    z, k, c = [0.0], [], []
    for number, (conductivity, capacity, width) in enumerate(layers):
        z += list(z[-1] + width * np.linspace(0, 1, cells + 1)[1:] ** (1 if number else 2))
        k, c = k + [conductivity] * cells, c + [capacity] * cells
    h = np.diff(z)
    masses = (np.r_[c * h, 0] + np.r_[0, c * h]) / 2
    differences = np.diff(np.eye(len(z)), axis=0)
    flows = -differences.T @ ((k / h)[:, None] * differences)
    flows[-1, -1] -= loss
    return np.array(z), flows / masses[:, None], masses


def behind_lags(A, B, lags):
    """Return A and B with a lag before each input. The lags' states come last."""
    rates = np.diag(1 / np.atleast_1d(lags))
    return np.block([[A, B], [np.zeros(B.T.shape), -rates]]), np.vstack([0 * B, rates])


def lag(name, time):
    return pb.ODE(name, -1 / time, 1 / time)


def of_matrices(A, B, C):
    ode = pb.ODE("plant", A, B, C)
    graph = pb.CouplingGraph().connect("u", ode.input).connect(ode.output, "y")
    return Plant(graph, ode.A, ode.B, {"y": ode.C})


def wall(layers, loss, heater, node, dead_time=0.0, dead=0):
    """Heat enters the first face through a lag, and y is at a node. The last face loses heat."""
    z, A, masses = conduction(layers, loss)
    ends = [0.0] * (len(layers) - 1) + [-loss / layers[-1][0]]
    blocks = [
        pb.ParabolicPDE(f"layer{i}", k, capacity=c, length=width, right_bc=end)
        for i, ((k, c, width), end) in enumerate(zip(layers, ends, strict=True))
    ]
    element, graph, source = lag("heater", heater), pb.CouplingGraph(), "u"
    if dead:
        duct = pb.Delay("duct", dead_time)
        graph, source = graph.connect("u", duct.input), duct.output
    graph = graph.connect(source, element.input).connect(element.output, blocks[0].flux_in(0))
    for first, second in zip(blocks, blocks[1:], strict=False):
        graph = graph.join(first, second)
    starts = np.cumsum([0] + [width for *_, width in layers])
    own = min(node // 60, len(layers) - 1)
    place = min(z[node] - starts[own], layers[own][2])
    graph = graph.connect(graph[f"layer{own}"].at(max(place, 0)), "y")
    graph = graph.connect(graph[blocks[-1].name].at(layers[-1][2]), "top")
    nodes = np.eye(len(z), len(z) + 1)
    outputs = {"y": nodes[[node]], "top": nodes[[-1]], "layer0": nodes[:61], "face": nodes[[0]]}
    return Plant(graph, *behind_lags(A, nodes[:, :1] / masses[0], heater), outputs, dead)


def firebrick():
    return wall([(0.2, 6e5, 0.08)], 10.0, 30.0, 0)


def plate():
    """Steel under glass, which is read at its underside."""
    return wall([(45.0, 3.6e6, 0.003), (1.0, 2.1e6, 0.008)], 12.0, 4.0, 0)


def kiln_graph():
    """The firebrick, which conducts better when hot, behind an element that radiates."""
    brick = pb.NonlinearPDE(
        "wall", lambda z, t, x, x_z, v: (0.15 + 1.5e-4 * x) * x_z, capacity=6e5, length=0.08
    )
    element, sensor = pb.ODE("element", 0.0, 1 / 3000), lag("sensor", 30)
    gap = pb.Nonlinearity("gap", lambda both: given_to_face(*both), n_inputs=2)
    graph = pb.CouplingGraph().connect("u", element.input).connect(element.output, gap.input[0])
    graph = graph.connect(brick.at(0), gap.input[1]).connect(gap.output, element.input, -1)
    graph = graph.connect(gap.output, brick.flux_in(0))
    graph = graph.connect(brick.at(0.08), brick.flux_in(0.08), -10)
    graph = graph.connect(pb.Constant("room", 20).output, brick.flux_in(0.08), 10, add=True)
    return graph.connect(brick.at(0), sensor.input).connect(sensor.output, "y")


def given_to_face(element, face):
    return 0.3 * 5.67e-8 * ((element + 273.15) ** 4 - (face + 273.15) ** 4) + 3 * (element - face)


def kiln_response(face, omega, cells=300):
    """Return the kiln's response from u to y, at rest with its face at a temperature.

    The integral of the conductivity is straight in z at rest, and its deviation diffuses.
    """

    def potential(x):
        return 0.15 * x + 0.75e-4 * x**2

    back = brentq(lambda x: (potential(face) - potential(x)) / 0.08 - 10 * (x - 20), 19, face)
    element = brentq(lambda x: given_to_face(x, face) - 10 * (back - 20), face, face + 500)
    middles = (np.arange(cells) + 0.5) / cells
    at_rest = potential(back) + middles * (potential(face) - potential(back))  # from the back on
    s, width = 1j * omega, 0.08 / cells
    admittance = 10 / (0.15 + 1.5e-4 * back)  # the flux for each unit of the potential
    for conductivity in np.sqrt(0.15**2 + 3e-4 * at_rest):
        q = np.sqrt(6e5 * s / conductivity)
        slab = np.tanh(q * width)
        admittance = q * (admittance + q * slab) / (q + admittance * slab)
    into_wall = admittance * (0.15 + 1.5e-4 * face)
    by_element, by_face = (1.2 * 5.67e-8 * (x + 273.15) ** 3 + 3 for x in (element, face))
    return 1 / (3000 * s * (into_wall + by_face) / by_element + into_wall) / (1 + 30 * s)


def fired(running, samples, period=5.0, cells=24):
    """Return y of the kiln from cold, by finite volumes and steps that are implicit in the wall."""
    h, parts = np.diff(0.08 * np.linspace(0, 1, cells + 1) ** 2), 3
    masses, dt = 6e5 * (np.r_[h, 0] + np.r_[0, h]) / 2, period / parts
    x, element, y, found = np.full(cells + 1, 20.0), 20.0, 20.0, []
    running.start(y, 0.0)
    for _ in range(samples):
        found.append(y)
        u = running.step(y)[0]
        for _ in range(parts):
            g = (0.15 + 0.75e-4 * (x[1:] + x[:-1])) / h
            given = given_to_face(element, x[0])
            slope = given - given_to_face(element, x[0] + 1)
            diagonal = masses / dt + np.r_[slope, g] + np.r_[g, 10]
            known = masses / dt * x
            known[[0, -1]] += given + slope * x[0], 10 * 20
            face, x = x[0], dgtsv(-g, diagonal, -g, known)[3]
            element += dt * (u - given + slope * (x[0] - face)) / 3000
            y += (1 - np.exp(-dt / 30)) * ((face + x[0]) / 2 - y)
    return np.array(found)


def random_wall(rng):
    layers = [
        (10 ** rng.uniform(-0.5, 1.5), 10 ** rng.uniform(5.7, 6.6), 10 ** rng.uniform(-2.3, -1.5))
        for _ in range(rng.integers(1, 4))
    ]
    through = sum(width * np.sqrt(c / k) for k, c, width in layers) ** 2
    loss = 10 ** rng.uniform(-0.5, 1) / sum(width / k for k, _, width in layers)
    node = rng.integers(0, 60 * len(layers) + 1)
    return wall(layers, loss, through * 10 ** rng.uniform(-1.5, -0.3), node)


def random_tube(rng):
    """x_t = x_zz / Peclet - x_z - k x, fed at its inlet and read at its outlet."""
    peclet, k, heater = 10 ** rng.uniform(0, 1.4), rng.uniform(0, 1.5), 10 ** rng.uniform(-1.2, 0)
    tube = pb.ParabolicPDE("tube", 1 / peclet, -k, advection=-1.0, left_bc="dirichlet")
    element = lag("heater", heater)
    graph = pb.CouplingGraph().connect("u", element.input).connect(element.output, tube.left)
    n = 150
    before, after = n**2 / peclet + n / 2, n**2 / peclet - n / 2
    A = before * np.eye(n, k=-1) + after * np.eye(n, k=1) - (before + after + k) * np.eye(n)
    A[-1, -2] += after
    system = behind_lags(A, before * np.eye(n, 1), heater)
    return Plant(graph.connect(tube.at(1), "y"), *system, {"y": np.eye(n + 1)[[n - 1]]})


def random_zones(rng):
    """A rod that loses heat all along, with a heater and a sensor in each of its zones."""
    count, n = rng.integers(2, 4), 120
    loss, lags = 10 ** rng.uniform(0.8, 1.7), 10 ** rng.uniform(-2.3, -1.5, count)
    rod = pb.ParabolicPDE("rod", 1.0, -loss)
    heaters = pb.ODE("heaters", -np.diag(1 / lags), np.diag(1 / lags))
    graph = pb.CouplingGraph().connect("u", heaters.input)
    z, nodes = (np.arange(n) + 0.5) / n, np.eye(n, n + count)
    differences = np.diff(np.eye(n), axis=0) * n
    B, C = np.zeros((n, count)), []
    for k in range(count):
        middle = (k + 0.5) / count

        def shape(z, middle=middle):
            return np.exp(-(((z - middle) * 2.5 * count) ** 2))

        cell = int(n * (middle + rng.uniform(-0.2, 0.2) / count))
        graph = graph.connect(heaters.output[k], rod.source(shape))
        graph = graph.connect(rod.at(z[cell]), "y", np.eye(count)[:, [k]])
        B[:, k] = shape(z)
        C.append(nodes[cell])
    system = behind_lags(-differences.T @ differences - loss * np.eye(n), B, lags)
    return Plant(graph, *system, {"y": np.array(C)})


KINDS = {"wall": random_wall, "tube": random_tube, "zones": random_zones}


def tuned(plant, noise=30.0):
    """Return a design with integral action, and a period of a fortieth of the plant's mean time."""
    moment = plant.outputs["y"] @ np.linalg.solve(plant.A, np.linalg.solve(plant.A, plant.B))
    period = float(f"{moment.sum() / plant.steady_gain.sum() / 40:.2g}")
    limit = noise / np.linalg.svd(plant.steady_gain)[1].min()
    design = pb.design(plant.graph, integral=True, max_sensitivity=1.5, max_noise_gain=limit)
    return design.sampled(period)


def outcome(kind, seed):
    """Return the settling times over the least, and the default's overshoot at a gain error.

    The actuator has 0 to 3 times the steady input.
    """
    plant = KINDS[kind](np.random.default_rng(seed))
    design = tuned(plant)
    steady = np.ones(plant.B.shape[1])
    reference = plant.steady_gain @ steady
    boldest = design.following((0, 3), settling_time="least")
    default = design.following((0, 3))
    times = [
        settling_samples(plant.run(f, reference, 300)["y"], reference) for f in (boldest, default)
    ]
    least = plant.least_samples(design.compensator.sample_time, reference, 3, min(times) + 1)
    peaks = [(plant.run(default, reference, 300, g)["y"] / reference).max() for g in (0.9, 1.1)]
    return times[0] / least, times[1] / least, max(peaks) - 1


if __name__ == "__main__":
    print("kind   seed   least  default  overshoot")
    for kind in sys.argv[2:] or KINDS:
        for seed in range(int(sys.argv[1])):
            print(f"{kind:6} {seed:4}", "{:7.2f} {:8.2f} {:10.1%}".format(*outcome(kind, seed)))
