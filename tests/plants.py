"""The paper's plant and random ones, as arguments of `standard_plant`, and small graphs."""

import numpy as np
import pdeblocks as pb

PAPER = {
    "Lambda": [lambda z: 2 + 2 * np.sin(np.pi * z), lambda z: 1.1 + np.sin(np.pi * z)],
    "A": [[lambda z: 0.5 + z, 1], [0.5, lambda z: 2 + z]],
    "Q0": [2.25, 1],
    "Q1": [2, 3],
    "F0": np.diag([0.4, 0.75, 0.2]),
    "B0": [[1.5, 0], [0, 1], [1, 1]],
    "C0": [[0, 1, 0], [1, 0, 1]],
    "C": [[1, 0, 0], [0, 1, 0]],
    "F1": np.diag([0.3, 0.2, 0.1]),
    "B1": [[1, 0], [0, 0.75], [1, 1]],
    "C1": [[1.5, 0, 1], [0, 2, 0.5]],
    "B": [[2, 0], [0, 1], [2, 3]],
}
FEEDBACK = {"mu": 2.3, "sensor_poles": [-4.2, -4, -4.8], "actuator_poles": [-5.3, -5, -6]}
OBSERVER = {"mu": 4.6, "sensor_poles": [-8.2, -8, -9.6], "actuator_poles": [-10.6, -10, -12]}
INITIAL = {"pde": [lambda z: 5 * np.sin(np.pi * z) ** 3] * 2}

SCALAR = {
    "Lambda": [lambda z: 1 + z / 2],
    "A": [[lambda z: 3 + z]],
    "Q0": [0.5],
    "Q1": [1.0],
    "F0": [[-1, 1], [0, 0.5]],
    "B0": [[1], [2]],
    "C0": [[0.5, -0.3]],
    "C": [[1, 0.4]],
    "F1": [[0.3, 1], [-1, -2]],
    "B1": [[0.4], [-0.2]],
    "C1": [[1, 0.5]],
    "B": [[1], [1.5]],
}

FEATURES = (
    "advection",
    "divergence",
    "units",
    "unsorted",
    "equal",
    "left_dirichlet",
    "right_dirichlet",
    "no_actuator",
    "no_sensor",
    "collocated",
    "slow_actuator",
    "slow_sensor",
    "fixed_modes",
)


def _ode(rng, n, extra, second_order, fixed):
    """Return F, the matrix by which a signal enters, and that by which one leaves."""
    order = n * (1 + second_order) + extra
    F = rng.uniform(-0.7, 0.7, (order, order)) - np.eye(order) / 2
    enters, leaves = (np.eye(order, n) + rng.uniform(-0.3, 0.3, (order, n)) for _ in range(2))
    enters[n:] += np.sign(enters[n:]) / 2
    if second_order:
        F[n : 2 * n, :n] += 2 * np.eye(n)
        enters[n:], leaves = 0, np.eye(order, n, -n)
    if fixed:
        F, enters = np.pad(F, (0, 1)), np.pad(enters, [(0, 1), (0, 0)])
        F[-1, -1], leaves = fixed, np.pad(leaves, [(0, 1), (0, 0)], constant_values=0.5)
    return F, enters, leaves.T


def random_plant(seed, n, features=()):
    """Return a plant with the given features, and its unit of rate."""
    rng = np.random.default_rng(seed)
    length, rate = (0.05, 2e-3) if "units" in features else (1.0, 1.0)

    def wavy(mean, swing):
        height, phase = swing * rng.uniform(0.3, 1), rng.uniform(0, 6)
        return lambda z: mean + height * np.sin(2 * z / length + phase)

    levels = rate * length**2 * rng.uniform(0.8, 1.3) * 1.8 ** np.arange(n)[::-1]
    diffusion = [wavy(level, level / 6) for level in levels]
    if "equal" in features:
        diffusion[-1] = diffusion[0]
    spec = {
        "Lambda": diffusion[::-1] if "unsorted" in features else diffusion,
        "A": [[wavy(rate * rng.uniform(-1, 2), rate) for _ in range(n)] for _ in range(n)],
        "length": length,
        "divergence": "divergence" in features,
    }
    if "advection" in features:
        spec["Phi"] = [wavy(rate * length * rng.uniform(-3, 3), rate * length) for _ in range(n)]
    into, out = {}, {}  # what a boundary input and a boundary output are measured in
    for side, Q in [("left", "Q0"), ("right", "Q1")]:
        if f"{side}_dirichlet" in features:
            spec[side], into[side], out[side] = "dirichlet", 1, length
        else:
            spec[Q], into[side], out[side] = rng.uniform(-1, 1, n) / length, 1 / length, 1
    fixed = "fixed_modes" in features
    if "no_sensor" not in features:
        F, B, C = _ode(rng, n, rng.integers(2), "slow_sensor" in features, -7.3 * fixed)
        spec |= {"F0": rate * F, "B0": rate * out["left"] * B, "C": C}
        spec["C0"] = into["left"] * rng.uniform(0.2, 0.6, C.shape) * rng.choice([-1, 1], C.shape)
    if "no_actuator" not in features or "collocated" in features:
        F, B, C = _ode(rng, n, rng.integers(2), "slow_actuator" in features, -8.9 * fixed)
        spec |= {"F1": rate * F, "B": rate * B, "C1": into["right"] * C}
        spec["B1"] = (
            rate
            * out["right"]
            * rng.uniform(-0.3, 0.3, B.shape)
            * (np.arange(len(F)) < len(F) - fixed)[:, None]
        )
        if "collocated" in features:
            spec["B1"][:n] += rate * out["right"] * np.eye(n)
            spec |= {"C": np.eye(n, len(F)) + rng.uniform(-0.2, 0.2, C.shape), "collocated": True}
    return spec, rate


def in_series(*blocks, source="u", target="y"):
    """Return u -> blocks -> y. A PDE is driven at its right end and read at its left."""
    graph = pb.CouplingGraph()
    for block in blocks:
        is_pde = isinstance(block, pb.ParabolicPDE)
        graph = graph.connect(source, block.right if is_pde else block.input)
        source = block.at(0) if is_pde else block.output
    return graph.connect(source, target)


def steel_rod():
    """Return 20 cm of steel in SI units, between a heater's flux and a probe."""
    heater, probe = pb.ODE("heater", -1 / 30, 1 / 30, 1 / 45), pb.ODE("probe", -0.2, 0.2)
    return in_series(heater, pb.ParabolicPDE("rod", 1.25e-5, -1e-4, length=0.2), probe)


def kiln():
    """Return a wall of firebrick that an element heats by radiation, in SI units and Celsius."""

    def flux(both):
        element, face = both + 273.15
        return 0.3 * 5.67e-8 * (element**4 - face**4) + 3 * (element - face)

    wall = pb.NonlinearPDE(
        "wall",
        lambda z, t, x, x_z, v: (0.15 + 1.5e-4 * x) * x_z,
        capacity=lambda z, t, x, x_z, v: 6e5,
        length=0.08,
        right_bc=-10.0,
    )
    element, probe = pb.ODE("element", 0, 1 / 3000), pb.ODE("probe", -1 / 30, 1 / 30)
    gap, air = pb.Nonlinearity("gap", flux, n_inputs=2, n_outputs=1), pb.Constant("air", 20.0)
    graph = pb.CouplingGraph().connect("u", element.input).connect(gap.output, element.input, -1)
    graph = graph.connect(element.output, gap.input[0]).connect(wall.at(0), gap.input[1])
    graph = graph.connect(gap.output, wall.flux_in(0)).connect(air.output, wall.flux_in(0.08), 10)
    return graph.connect(wall.at(0), probe.input).connect(probe.output, "y")


def lags(count):
    """Return equal lags in series, whose time constants add up to one."""
    A = count * (np.eye(count, k=-1) - np.eye(count))
    return pb.ODE("lags", A, count * np.eye(count)[0], np.eye(count)[-1])


def modal_design(plant, rate, **options):
    feedback, observer = pb.ModalFeedback(rate), pb.Dual(pb.ModalFeedback(2 * rate))
    return pb.design(
        plant, feedback=pb.Pipeline(feedback), observer=pb.Pipeline(observer), **options
    )
