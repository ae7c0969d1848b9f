"""Random layered walls whose solutions are known: manufactured ones, and closed forms in s.

`python tests/walls.py 300` runs that many cases of each kind, and prints the tally.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pdeblocks as pb

TOLERANCE = 1e-4


@dataclass
class Wall:
    """x_t = (k x_z)_z + v x_z in layers, as one block or as joined ones."""

    widths: np.ndarray
    k: np.ndarray
    v: float
    is_joined: bool
    ends: tuple
    method: str

    @classmethod
    def random(cls, rng):
        layers = rng.integers(1, 5)
        metre, second = 10 ** rng.uniform(-4, 3), 10 ** rng.uniform(-4, 6)
        widths = metre * 10 ** rng.uniform(-5 * rng.integers(2), 0, layers)
        k = metre**2 / second * 10 ** rng.uniform(-1.5, 1.5, layers)
        peclet = rng.choice([0, 0, -1, 1]) * 200 ** rng.uniform(0, 1)
        v = peclet / (widths / k).sum()
        # The flow enters through a Dirichlet end, or the answer would grow like exp(Peclet).
        ends = [rng.choice(["dirichlet", "neumann"]), rng.choice(["dirichlet", "neumann"])]
        ends[int(v > 0)] = "dirichlet"
        method = "fem" if rng.uniform() < 0.1 else "legendre"
        return cls(widths, k, v, bool(rng.integers(2)), tuple(map(str, ends)), method)

    @property
    def edges(self):
        return np.r_[0, np.cumsum(self.widths)]

    @property
    def time(self):
        return 1 / (1 / (self.widths / self.k).sum() + abs(self.v)) * self.edges[-1]

    def layer(self, z):
        return np.searchsorted(self.edges[1:-1], z, side="right")

    def graph(self):
        """Return the graph with the inputs "a" and "b" at its ends, and each block's first z."""
        left, right = self.ends
        if self.is_joined:
            last = len(self.k) - 1
            blocks = [
                pb.ParabolicPDE(
                    f"layer{i}", k, advection=self.v, length=width,
                    left_bc=left if i == 0 else 0, right_bc=right if i == last else 0,
                )
                for i, (k, width) in enumerate(zip(self.k, self.widths, strict=True))
            ]  # fmt: skip
        else:
            options = {"length": self.edges[-1], "left_bc": left, "right_bc": right}
            blocks = [
                pb.ParabolicPDE(
                    "wall",
                    lambda z: self.k[self.layer(z)],
                    advection=self.v,
                    divergence=True,
                    **options,
                )
            ]
        graph = pb.CouplingGraph().add(*blocks)
        for first, second in zip(blocks, blocks[1:], strict=False):
            graph = graph.join(first, second)
        graph = graph.connect("a", graph[blocks[0].name].left)
        graph = graph.connect("b", graph[blocks[-1].name].right)
        return graph, dict(zip([block.name for block in blocks], self.edges, strict=False))


class Shape:
    """A wave, a front and a boundary layer, as a function of the resistance from the left end."""

    def __init__(self, wall, rng):
        self.wall, self.resistances = wall, np.r_[0, np.cumsum(wall.widths / wall.k)]
        self.wave, self.centre = rng.uniform(1, 12), rng.uniform(0.2, 0.8)
        self.front, self.skin = 10 ** rng.uniform(-2, 0), 10 ** rng.uniform(-3, 0)

    def __call__(self, z, layer, order=0):
        wall, total = self.wall, self.resistances[-1]
        r = (self.resistances[layer] + z / wall.k[layer]) / total
        tanh, decay = np.tanh((r - self.centre) / self.front), np.exp(-r / self.skin)
        fronts = [tanh, 1 - tanh**2, -2 * tanh * (1 - tanh**2)][order] / self.front**order
        waves = self.wave**order * np.sin(self.wave * r + order * np.pi / 2)
        return (waves + fronts + decay * (-self.skin) ** -order) / (wall.k[layer] * total) ** order


def manufactured(seed, at_rest):
    """Return a call that solves for offset + size f(z) g(t), and one that gives its true error."""
    rng = np.random.default_rng(seed)
    wall = Wall.random(rng)
    f, (graph, starts) = Shape(wall, rng), wall.graph()
    size = 10 ** rng.uniform(-6, 6)
    offset, omega = size * rng.choice([0, 1, -30, 1000]), 10 ** rng.uniform(-1, 2) / wall.time

    def local(name, z):
        """Return the depth within a layer, and that layer."""
        if wall.is_joined:
            return z, list(starts).index(name)
        return z - wall.edges[wall.layer(z)], wall.layer(z)

    def own_rate(z, layer):
        return wall.k[layer] * f(z, layer, 2) + wall.v * f(z, layer, 1)

    def g(t):
        return size * (1 + np.sin(omega * t))

    for name in starts:
        graph = graph.connect("g", graph[name].source(lambda z, n=name: -own_rate(*local(n, z))))
        graph = graph.connect("g_t", graph[name].source(lambda z, n=name: f(*local(n, z))))
    inputs = {"g": g, "g_t": lambda t: 0 * t if at_rest else size * omega * np.cos(omega * t)}
    places = [(0.0, 0), (wall.widths[-1], len(wall.k) - 1)]
    for name, end, place in zip("ab", wall.ends, places, strict=True):
        is_value = end == "dirichlet"
        level, factor = (offset, f(*place)) if is_value else (0, f(*place, 1))
        inputs[name] = lambda t, level=level, factor=factor: level + factor * g(t)

    def solve():
        if at_rest:
            return pb.steady_state(graph, inputs, method=wall.method)
        initial = {n: lambda z, n=n: offset + size * f(*local(n, z)) for n in starts}
        times = np.linspace(0, 5 / omega, 41)
        return pb.simulate(graph, times, initial=initial, inputs=inputs, method=wall.method)

    def true_error(result):
        errors, values = [], []
        for name in starts:
            edges = [0, graph[name].length] if wall.is_joined else wall.edges
            shares = np.r_[np.geomspace(1e-5, 0.01, 30), np.linspace(0, 1, 300)]
            z = np.ravel([a + (b - a) * shares for a, b in zip(edges, edges[1:], strict=False)])
            exact = np.multiply.outer(f(*local(name, z)), size if at_rest else g(result.time))
            errors.append(abs(result.state(name, z)[0] - offset - exact).max())
            values += [exact.min(), exact.max()]
        return max(max(errors) / np.ptp(values), *(slope_error(result, name) for name in starts))

    def slope_error(result, name):
        """Return the error of the slopes at a block's ends, where they are not next to nothing."""
        block, errors = graph[name], []
        levels = size if at_rest else g(result.time[1:])
        spread = np.ptp(result.state(name)) / block.length
        for z in (0.0, block.length):
            exact = f(*local(name, z), 1) * levels
            found = result[block.slope(z)][0] if at_rest else result[block.slope(z)][0, 1:]
            scale = max(abs(exact) if at_rest else np.ptp(exact), 1e-3 * spread)
            errors.append(abs(found - exact).max() / scale)
        return max(errors)

    return solve, true_error


def transfer(seed):
    """Return the same for the response from an end's input to the value at a point near it."""
    rng = np.random.default_rng(seed)
    wall = Wall.random(rng)
    (graph, starts), omega = wall.graph(), 10 ** rng.uniform(-1, 5, 3) / wall.time
    z = wall.widths[0] * 10 ** rng.uniform(-4, -1)
    graph = graph.connect(graph[next(iter(starts))].at(z), "y")

    def exact(s, z):
        """Each layer has a wave that decays from its left edge, and one from its right."""
        root = np.sqrt(wall.v**2 + 4 * wall.k * s)
        rates = np.c_[-wall.v - root, -wall.v + root] / (2 * wall.k[:, None])

        def row(layer, depth, is_flux):
            entries = np.zeros((len(rates), 2), complex)
            waves = np.exp(rates[layer] * [depth, depth - wall.widths[layer]])
            entries[layer] = waves * (wall.k[layer] * rates[layer] if is_flux else 1)
            return entries.ravel()

        last, (left, right) = len(rates) - 1, (end == "neumann" for end in wall.ends)
        rows = [row(0, 0, left) / (wall.k[0] if left else 1), row(last, wall.widths[-1], right)]
        for i in range(last):
            rows += [row(i, wall.widths[i], flux) - row(i + 1, 0, flux) for flux in (False, True)]
        sizes = abs(np.array(rows)).max(axis=1)
        return row(0, z, False) @ np.linalg.solve(
            rows / sizes[:, None], np.eye(len(rows))[0] / sizes
        )

    def true_error(result):
        right, near = np.array([exact(1j * w, z) for w in omega]), result[0, 0]
        at_end = abs(np.array([exact(1j * w, 0.0) for w in omega]))
        return (abs(near - right) / np.maximum(abs(right), 1e-6 * at_end)).max()

    return lambda: pb.frequency_response(graph, omega, inputs="a", method=wall.method), true_error


KINDS = {
    "simulate": lambda seed: manufactured(seed, at_rest=False),
    "steady_state": lambda seed: manufactured(seed, at_rest=True),
    "frequency_response": transfer,
}


def outcome(kind, seed):
    """Return whether a case warned, its stated error and its true one."""
    solve, true_error = KINDS[kind](seed)
    with warnings.catch_warnings(record=True, action="always") as said:
        result = solve()
    return bool(said), result.error, true_error(result)


if __name__ == "__main__":
    for kind in KINDS:
        warned, stated, true = np.array([outcome(kind, k) for k in range(int(sys.argv[1]))]).T
        wrong = (warned == 0) & (true > 10 * TOLERANCE)
        matters = np.maximum(stated, true) > 1e-9  # below that, the closed forms round too
        print(
            f"{kind}: {warned.sum():.0f} warn, and {wrong.sum()} "
            f"are wrong in silence. The estimate is over ten times too low in "
            f"{np.sum(matters & (true > 10 * stated))}, and too high in "
            f"{np.sum(matters & (stated > 10 * true))}."
        )
