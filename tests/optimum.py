"""The least response to a load within limits, and the best PID's, with no code of the package.

`python tests/optimum.py 8` prints the tally for that many seeds of each kind of plant.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pdeblocks as pb
from plants import in_series
from scipy.optimize import linprog, minimize

KINDS = ("wall", "tube", "lag", "lags", "integrator")


@dataclass
class Case:
    """A plant as a graph and in closed form, with frequencies that span its loop, and limits."""

    graph: pb.CouplingGraph
    response: object  # a function of s
    slowest: float
    fastest: float
    sensitivity: float
    noise: float
    dead_time: float = 0.0
    holding_gain: float = 0.0  # a proportional gain that makes an integrator stable

    @property
    def omega(self):
        low, high = self.slowest / 100, 100 * self.fastest
        return np.geomspace(low, high, int(300 * np.log10(high / low)))

    def limits(self, looser=1.0):
        noise = looser * self.noise
        return {"integral": True, "max_sensitivity": self.sensitivity, "max_noise_gain": noise}


def lag(name, time, gain=1.0):
    return pb.ODE(name, -1 / time, gain / time)


def random_case(kind, seed):
    rng = np.random.default_rng([KINDS.index(kind), seed])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    time, gain, sensitivity = between(0.1, 1000), between(0.1, 100), rng.uniform(1.3, 1.9)
    short, dead = time * between(0.005, 0.2), time * between(0.003, 1)
    noise = between(5, 300) / gain
    heater = lag("heater", short, gain)
    if kind == "wall":  # heated at one face, cooled at the other, and measured anywhere
        biot, z = between(0.1, 10), rng.uniform(0, 1)
        wall = pb.ParabolicPDE("wall", 1 / time, right_bc=-biot)
        graph = pb.CouplingGraph().connect("u", heater.input).connect(heater.output, wall.left, -1)

        def response(s):
            q = np.sqrt(s * time)
            near, back = np.exp(-q * z), (q - biot) / (q + biot)
            profile = near * (1 + back * np.exp(-2 * q * (1 - z))) / (1 - back * np.exp(-2 * q))
            return gain * profile / q / (1 + s * short)

        graph, noise = graph.connect(wall.at(z), "y"), noise / (1 / biot + 1 - z)
        return Case(graph, response, min(biot, 1) / time, 100 / short, sensitivity, noise)
    if kind == "tube":  # a flow with dispersion and a loss, whose inlet is set
        peclet, loss = between(1, 20), between(0.05, 1)
        tube = pb.ParabolicPDE(
            "tube", 1 / time / peclet, -loss / time, advection=-1 / time, left_bc="dirichlet"
        )
        graph = pb.CouplingGraph().connect("u", heater.input).connect(heater.output, tube.left)

        def response(s):
            root = np.sqrt(peclet**2 / 4 + peclet * (s * time + loss))
            up, down = peclet / 2 + root, peclet / 2 - root
            outlet = (up - down) * np.exp(down) / (up - down * np.exp(down - up))
            return gain * outlet / (1 + s * short)

        graph = graph.connect(tube.at(1), "y")
        return Case(graph, response, 0.3 / time, 30 / time, sensitivity, noise)

    wait = pb.Delay("wait", dead)
    fastest = max(3 / dead, noise * gain / time)
    if kind == "lag":
        graph = in_series(wait, lag("mass", time, gain))

        def response(s):
            return gain * np.exp(-s * dead) / (1 + s * time)

        return Case(graph, response, 0.3 / time, fastest, sensitivity, noise, dead)
    leak = 1.0 if kind == "lags" else 0.0
    graph = in_series(heater, wait, pb.ODE("mass", -leak / time, 1 / time))

    def response(s):
        return gain * np.exp(-s * dead) / (1 + s * short) / (leak + s * time)

    holding = 0.0 if leak else 0.1 * min(time / (dead + short), noise * gain) / gain
    return Case(graph, response, 0.1 / time, fastest, sensitivity, noise, dead, holding)


def figures(G, C, omega):
    """Return the peaks of S, of C S and of S G / s, for u = C y."""
    S = 1 / (1 - G * C)
    return abs(S).max(), abs(C * S).max(), abs(S * G / omega).max()


def is_stable(G, C):
    """Say whether a loop of stable parts and integrators is stable, by Nyquist's criterion."""
    phase = np.unwrap(np.angle(1 - G * C))
    phase -= 2 * np.pi * (phase[0] > np.pi / 2)  # two integrators start it near -180 degrees
    return abs(phase[-1]) < np.pi / 2


def figures_of(case, design):
    G, C = case.response(1j * case.omega), design.compensator.frequency_response(case.omega)[0, 0]
    assert is_stable(G, C)
    return figures(G, C, case.omega)


def optimum(case, unit, poles=50):
    """Return the least peak of S G / s among all controllers, by a linear programme in their Q.

    Each bound on a size is a set of tangents to its circle. More are added where it is passed.
    `unit` is about the size of the result.
    """
    omega = case.omega[::3]
    s, k = 1j * omega, case.holding_gain
    G = case.response(s)
    M = 1 / (1 + k * G)
    N = G * M
    columns, passed = [np.ones(len(s))], 1.0
    for pole in np.geomspace(case.slowest / 2, case.fastest, poles):
        columns.append(passed * pole / (s + pole))
        passed = passed * (pole - s) / (pole + s)
    # Q = 1 / N(0) + s / (s + slowest) * (a sum of the columns), so that S vanishes at rest.
    at_rest = k or 1 / case.response(np.array([1e-12j * case.slowest]))[0].real
    Q = case.noise * np.array(columns).T * (s / (s + case.slowest))[:, None]
    rest = at_rest * case.slowest / (s + case.slowest)
    maps = [
        (M * (1 - N * rest) / case.sensitivity, -(M * N)[:, None] * Q / case.sensitivity, 0),
        (M * (k + M * rest) / case.noise, (M * M)[:, None] * Q / case.noise, 0),
        (N * (1 - N * rest) / omega / unit, -(N * N / omega / unit)[:, None] * Q, 1),
    ]
    # Unknowns whose effects are orthonormal keep the programme well scaled.
    effects = np.vstack([terms for _, terms, _ in maps])
    unknowns = np.linalg.inv(np.linalg.qr(np.vstack([effects.real, effects.imag]), "r"))
    maps = [(fixed, terms @ unknowns, is_goal) for fixed, terms, is_goal in maps]
    rows, bounds = [], []

    def cut(fixed, terms, is_goal, places, turns):
        goal = np.full((len(places), 1), -is_goal)
        rows.append(np.hstack([(turns[:, None] * terms[places]).real, goal]))
        bounds.append(1 - is_goal - (turns * fixed[places]).real)

    some = np.arange(0, len(s), 6)
    for loop_map in maps:
        for turn in np.exp(2j * np.pi * np.arange(6) / 6):
            cut(*loop_map, some, np.full(len(some), turn))
    for _ in range(60):
        cost = np.eye(poles + 2)[-1]
        *x, peak = linprog(cost, np.vstack(rows), np.concatenate(bounds), bounds=(None, None)).x
        count = len(rows)
        for fixed, terms, is_goal in maps:
            values = fixed + terms @ x
            places = np.flatnonzero(abs(values) > 1.002 * (peak if is_goal else 1))[::2]
            if len(places):
                cut(fixed, terms, is_goal, places, abs(values[places]) / values[places])
        if len(rows) == count:
            return peak * unit
    raise AssertionError("the linear programme did not converge")


def best_pid(responses, omega, sensitivity, noise):
    """Return the least worst peak of S G / s of a filtered PID, within limits on all plants."""
    G = np.array(responses)
    turned = omega[np.argmax(np.unwrap(np.angle(G[0])) < -2)] or omega[len(omega) // 2]
    gain = min(noise / 3, 0.2 / abs(np.interp(turned, omega, abs(G[0]))))

    def controller(logs):
        (k, integral, derivative, lag), s = np.exp(logs[:4].clip(-50, 50)), 1j * omega
        return -k * (1 + 1 / (s * integral) + s * derivative / (1 + s * lag))

    def cost(logs):
        peak, noisy, load = figures(G, controller(logs), omega)
        excess = max(peak / sensitivity, noisy / noise, 1)
        is_unstable = not all(is_stable(own, controller(logs)) for own in G)
        return np.log(load) + 100 * np.log(excess) + 1000 * is_unstable

    def room(logs):
        """Return how far each limit is kept, where the last unknown is the goal's logarithm."""
        C = controller(logs)
        S = abs(1 / (1 - G * C))
        ratios = [S / sensitivity, abs(C) * S / noise, S * abs(G) / omega / np.exp(logs[4])]
        return 1 - np.max(ratios, axis=1).ravel()

    least = np.inf
    for integral, derivative in [(3, 0.5), (10, 0.5), (30, 0.1)]:
        start = np.log([gain, integral / turned, derivative / turned, 0.2 / turned])
        simplex = start + np.vstack([np.zeros(4), 0.5 * np.eye(4)])
        options = {"initial_simplex": simplex, "xatol": 1e-2, "fatol": 1e-2}
        near = minimize(cost, start, method="Nelder-Mead", options=options)
        # The simplex stalls where several limits meet, and a method for constraints does not.
        bounds = [(value - 4, value + 4) for value in (*near.x, near.fun)]
        with warnings.catch_warnings():
            # Older versions of scipy pass a bound by a rounding error, and warn as they clip it.
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            best = minimize(
                lambda logs: logs[4],
                [*near.x, near.fun],
                method="SLSQP",
                bounds=bounds,
                constraints={"type": "ineq", "fun": room},
            )
        least = min(least, near.fun, cost(best.x))
    return np.exp(least)


def tally(kind, seed):
    """Return the load peak over the optimum and PID's, what looser limits do, and an order."""
    case = random_case(kind, seed)
    design = pb.design(case.graph, **case.limits())
    sensitivity, noise, load = figures_of(case, design)
    assert sensitivity <= 1.002 * case.sensitivity and noise <= 1.002 * case.noise
    omega = case.omega[::3]
    pid = best_pid([case.response(1j * omega)], omega, case.sensitivity, case.noise)
    noisier = pb.design(case.graph, **case.limits(1.3))
    bolder = pb.design(case.graph, **case.limits() | {"max_sensitivity": 1.02 * case.sensitivity})
    looser = max(figures_of(case, other)[2] for other in (noisier, bolder))
    return load / optimum(case, pid), load / pid, looser / load, design.reduced().compensator.order


if __name__ == "__main__":
    print("kind: least, median and most of: over the optimum; over the PID; if looser; states")
    for kind in KINDS:
        rows = np.array([tally(kind, seed) for seed in range(int(sys.argv[1]))])
        spans = np.percentile(rows, [0, 50, 100], axis=0).T
        print(f"{kind}:", "; ".join(" ".join(f"{value:.3g}" for value in span) for span in spans))
