"""Models of a plant that share no code with the package, and eigenvalues in extended precision.

A plant is given as the arguments of `standard_plant`, with `Lambda`, `Phi` and `A` as lists.
"""

import flint
import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment


def chebyshev(points, length):
    """Return the Chebyshev grid, and the matrices of the first and second derivative."""
    x = -np.cos(np.pi * np.arange(points) / (points - 1))
    weights = (-1.0) ** np.arange(points) * np.r_[2, np.ones(points - 2), 2]
    D = np.outer(weights, 1 / weights) / (x[:, None] - x + np.eye(points))
    D = (D - np.diag(D.sum(axis=1))) * 2 / length
    return (x + 1) * length / 2, D, D @ D


def differences(points, length):
    """Return an even grid, and second-order differences, one-sided at the ends."""
    z, h = np.linspace(0, length, points, retstep=True)
    D = (np.eye(points, k=1) - np.eye(points, k=-1)) / (2 * h)
    D[0, :3], D[-1, -3:] = np.array([-3, 4, -1]) / (2 * h), np.array([1, -4, 3]) / (2 * h)
    return z, D, (np.eye(points, k=1) - 2 * np.eye(points) + np.eye(points, k=-1)) / h**2


def _on(z, entry):
    return (entry(z) if callable(entry) else entry) * np.ones_like(z)


def plant_matrices(spec, points=24, scheme=chebyshev):
    """Return A, B, C by collocation; the boundary values are eliminated."""
    n = len(spec["Lambda"])
    z, D, D2 = scheme(points, spec.get("length", 1.0))
    rows = []
    for diffusion, advection in zip(spec["Lambda"], spec.get("Phi", [0] * n), strict=True):
        drift = _on(z, advection) + spec.get("divergence", False) * (D @ _on(z, diffusion))
        rows.append(_on(z, diffusion)[:, None] * D2 + drift[:, None] * D)
    operator = block_diag(*rows) + np.block(
        [[np.diag(_on(z, a)) for a in row] for row in spec["A"]]
    )

    n0, n1 = (len(spec.get(name, ())) for name in ("F0", "F1"))
    x, w0, w1, u = np.split(np.eye(n * points + n0 + n1 + n), np.cumsum([n * points, n0, n1]))

    def given(name, *shape):
        return np.reshape(spec.get(name, np.zeros(shape)), shape)

    conditions, traces = [], []
    right = given("C1", n, n1) @ w1 if n1 else u
    for side, index, Q, fed in [
        ("left", 0, "Q0", given("C0", n, n0) @ w0),
        ("right", -1, "Q1", right),
    ]:
        value, slope = (np.kron(np.eye(n), table[index]) @ x for table in (np.eye(points), D))
        dirichlet = spec.get(side) == "dirichlet"
        conditions.append((value if dirichlet else slope - np.diag(given(Q, n)) @ value) - fed)
        traces.append(slope if dirichlet else value)
    ends = np.isin(np.arange(len(x)) % points, [0, points - 1])
    rates = np.vstack([
        (operator @ x)[~ends],
        given("F0", n0, n0) @ w0 + given("B0", n0, n) @ traces[0],
        given("F1", n1, n1) @ w1 + given("B1", n1, n) @ traces[1] + given("B", n1, n) @ u,
    ])  # fmt: skip
    if spec.get("collocated"):
        y = given("C", n, n1) @ w1
    else:
        y = given("C", n, n0) @ w0 if n0 else traces[0]

    ends, conditions = np.r_[ends, np.zeros(n0 + n1 + n, bool)], np.vstack(conditions)
    fill = np.eye(len(ends))[:, ~ends]
    fill[ends] = -np.linalg.solve(conditions[:, ends], conditions[:, ~ends])
    rates, y = rates @ fill, y @ fill
    return rates[:, :-n], rates[:, -n:], y[:, :-n], y[:, -n:]


def _parts(plant, compensator):
    (A, B, C, D), (a, b, c, d) = plant, compensator
    own, zero = np.eye(len(a)), np.zeros
    return (
        block_diag(A, a),
        block_diag(B, own),
        np.block([[d, c], [b, zero(a.shape)]]),
        block_diag(C, own),
        block_diag(D, zero(a.shape)),
    )


def loop_eigenvalues(plant, compensator, extended=True):
    """Return the closed loop's eigenvalues, the slowest first, computed with 120 bits."""
    parts = _parts(plant, compensator)
    if not extended:
        own, B, gains, C, D = parts
        closed = own + B @ np.linalg.solve(np.eye(len(gains)) - gains @ D, gains @ C)
        return np.sort_complex(np.linalg.eigvals(closed))[::-1]
    with flint.ctx.workprec(120):
        own, B, gains, C, D, one = (
            flint.arb_mat(m.tolist()) for m in (*parts, np.eye(len(parts[2])))
        )
        closed = own + B * (one - gains * D).solve(gains * C, algorithm="approx")
        values = flint.acb_mat(closed.mid()).eig(algorithm="approx")
    return np.sort_complex([complex(value) for value in values])[::-1]


def sensitivity(plant, compensator, omega):
    """Return the largest singular value of (I - G C)^-1 at each frequency."""

    def response(A, B, C, D):
        return np.array([C @ np.linalg.solve(1j * w * np.eye(len(A)) - A, B) + D for w in omega])

    loop = response(*plant) @ response(*compensator)
    return np.linalg.norm(np.linalg.inv(np.eye(loop.shape[1]) - loop), 2, axis=(1, 2))


def matrices(compensator):
    return compensator.A, compensator.B, compensator.C, compensator.D


def deviations(wanted, found):
    """Return how far each wanted value is from a found one of its own."""
    distances = abs(np.asarray(wanted, complex)[:, None] - found)
    return distances[linear_sum_assignment(np.minimum(distances, 1e3) ** 2)]
