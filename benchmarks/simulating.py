"""How long a simulation takes, beside its peers at equal error."""

import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pdeblocks as pb
import rod
from common import PAPER, Row, fastest, pair, paper_design, process, seconds, show
from scipy import fft, sparse
from scipy.integrate import solve_ivp

_BARE = "The same, beside scipy called directly on py-pde's compiled right side"


def linear() -> Iterator[Row]:
    """The unstable rod, to an absolute error of 2e-3 against its closed form."""
    ours, size = fastest(lambda n: rod.linear_error(*rod.ours(n)), [range(6, 20)], 2e-3, 50)
    ladders = [
        [(cells, rtol, backend) for rtol in (1e-8, 1e-9, 3e-10, 1e-10, 1e-11, 1e-12)]
        for cells in (192, 256)
        for backend in ("numba", "numpy")
    ]
    theirs, _ = fastest(lambda s: rod.linear_error(*rod.peer(*s)), ladders, 2e-3, 10)
    yield pair("Linear rod, warm, beside py-pde", ours, theirs)
    bare, _ = fastest(lambda s: rod.linear_error(*rod.peer(*s, bare=True)), ladders, 2e-3, 10)
    yield pair(_BARE, ours, bare)

    def whole(setting: tuple[Any, ...]) -> float:
        return float(process(rod.__file__, *map(str, setting)))

    cold = [
        [s for s in ladder if rod.linear_error(*rod.peer(*s)) <= 2e-3] for ladder in ladders[:2]
    ]
    yield pair(
        "Linear rod, whole process, beside py-pde",
        fastest(whole, [[(size,)]], 2e-3)[0],
        fastest(whole, cold, 2e-3, 2)[0],
    )


def nonlinear() -> Iterator[Row]:
    """A front of x_t = 0.02 x_zz + 12 (x - x^3), against a cosine series."""
    z = (np.arange(256) + 0.5) / 256
    waves = np.pi * np.arange(256)

    def rate(_: float, x: Any) -> Any:
        return fft.idct(-0.02 * waves**2 * fft.dct(x)) + 12 * (x - x**3)

    series = (
        fft.dct(solve_ivp(rate, (0, 1), rod.start(z), "DOP853", rtol=1e-11, atol=1e-11).y[:, -1])
        / 256
    )
    series[0] /= 2

    def error(z: Any, x: Any) -> float:
        return float(abs(x - np.cos(np.outer(z, waves)) @ series).max())

    for allowed, sizes, cells in [
        (1e-4, (48, 52, 56, 60, 64), 384),
        (1e-6, (64, 72, 80, 96), 3840),
    ]:
        tolerances = allowed * 10.0 ** np.arange(2, -3.5, -0.5)
        ladders: Any = [[(n, t) for t in tolerances] for n in sizes]
        ours = fastest(lambda s: error(*rod.ours(*s)), ladders, allowed, 10)[0]
        grids = [(cells * k // 3, backend) for k in (3, 4, 6) for backend in ("numba", "numpy")]
        ladders = [[(n, t, backend, True) for t in tolerances] for n, backend in grids]
        theirs = fastest(lambda s: error(*rod.peer(*s)), ladders, allowed)[0]
        yield pair(f"Nonlinear rod to {allowed:.0e}, warm, beside py-pde", ours, theirs)
        bare = fastest(lambda s: error(*rod.peer(*s, bare=True)), ladders, allowed)[0]
        yield pair(_BARE, ours, bare)


def _differences(control: pb.Compensator, points: int, rtol: float, times: Any) -> Any:
    """Return y of the paper's loop, from central differences with ghost points and BDF."""
    z, h = np.linspace(0, 1, points, retstep=True)
    given = {name: np.array(value) for name, value in PAPER.items()}
    diffusion = sparse.diags_array(np.concatenate([f(z) for f in PAPER["Lambda"]]))
    second = sparse.diags_array(
        [np.r_[np.ones(points - 2), 2], -2 * np.ones(points), np.r_[2, np.ones(points - 2)]],
        offsets=[-1, 0, 1],
    )
    left, right = (sparse.kron(np.eye(2), np.eye(points)[[end]]) for end in (0, -1))
    into_left, into_right = -2 / h * diffusion @ left.T, 2 / h * diffusion @ right.T
    reaction = sparse.block_array(
        [
            [sparse.diags_array(a(z) if callable(a) else a + 0 * z) for a in row]
            for row in PAPER["A"]
        ]
    )
    pde = diffusion @ sparse.block_diag([second / h**2] * 2) + reaction
    pde += (
        into_left @ sparse.diags_array(given["Q0"] * 1.0) @ left
        + into_right @ sparse.diags_array(given["Q1"] * 1.0) @ right
    )
    rows = [
        [pde, into_left @ given["C0"], into_right @ given["C1"], None],
        [given["B0"] @ left, given["F0"], None, None],
        [
            given["B1"] @ right,
            given["B"] @ control.D @ given["C"],
            given["F1"],
            given["B"] @ control.C,
        ],
        [None, control.B @ given["C"], None, control.A],
    ]
    A = sparse.block_array(
        [[b if b is None else sparse.coo_array(b) for b in row] for row in rows], format="csc"
    )
    X = np.r_[np.tile(5 * np.sin(np.pi * z) ** 3, 2), np.zeros(6 + control.order)]
    states = solve_ivp(lambda t, X: A @ X, (0, 6), X, "BDF", times, jac=A, rtol=rtol, atol=rtol).y
    return given["C"] @ states[2 * points : 2 * points + 3]


def closed_loop() -> Iterator[Row]:
    """The paper's loop, against extrapolated finite differences, relative to the peak of y."""
    design = paper_design()
    times = np.linspace(0, 6, 501)
    coarse, fine = (_differences(design.compensator, n, 1e-9, times) for n in (1001, 2001))
    exact = (4 * fine - coarse) / 3

    def error(y: Any) -> float:
        return float(abs(y - exact).max() / abs(exact).max())

    def simulated(resolution: int) -> float:
        initial = {"pde": lambda z: 5 * np.sin(np.pi * z) ** 3}
        return error(
            pb.simulate(design.closed_loop, times, initial=initial, resolution=resolution)["y"]
        )

    def differenced(setting: tuple[int, float]) -> float:
        return error(_differences(design.compensator, *setting, times))

    for allowed, intervals in [(1e-3, 100), (1e-4, 300)]:
        ours = fastest(simulated, [range(6, 24)], allowed, 50)[0]
        tolerances = allowed * 10.0 ** np.arange(0, -4, -1)
        ladders = [[(k * intervals + 1, rtol) for rtol in tolerances] for k in (3, 5, 7, 10, 14)]
        work = f"The paper's loop over 6 s to {allowed:.0e}, beside finite differences with BDF"
        yield pair(work, ours, fastest(differenced, ladders, allowed)[0])


def choosing() -> Iterator[Row]:
    """Smooth problems, with the resolution left out and with the one that is then chosen."""
    linear = pb.CouplingGraph().add(pb.ParabolicPDE("pde", lambda z: 1 + z, 2.0))
    cubic = pb.CouplingGraph().add(
        pb.ParabolicPDE("pde", 1.0, 5.0, nonlinearity=lambda z, x: -(x**3))
    )
    graphs = {
        "a linear rod": linear,
        "a nonlinear rod": cubic,
        "the paper's loop": paper_design().closed_loop,
    }
    for name, graph in graphs.items():
        run = partial(pb.simulate, graph, 2.0, initial={"pde": lambda z: np.cos(np.pi * z)})
        fixed = seconds(partial(run, resolution=run().resolution), 30)
        chosen = seconds(run, 30)
        yield pair(f"Choosing the resolution for {name}, beside giving it", chosen, fixed)


def _tenfold(work: str, run: Callable[[int], Any], size: int) -> Row:
    costs = []
    for count in (size, 10 * size):
        duration = seconds(lambda count=count: run(count), 2)
        tracemalloc.start()
        run(count)
        costs.append((duration, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    time, memory = np.divide(costs[1], costs[0])
    measured = (
        f"{show(costs[0][0])} to {show(costs[1][0])}: time x {time:.1f}, memory x {memory:.1f}"
    )
    return Row(work, measured)


def scaling() -> Iterator[Row]:
    """Ten times the nodes, the blocks, or the output times."""

    def layers(count: int = 1, times: int = 101, **options: Any) -> Any:
        rods = [pb.ParabolicPDE(f"rod{k}", 1.0 + k % 3, -1.0) for k in range(count)]
        graph = pb.CouplingGraph().connect("u", rods[0].left, -1)
        for first, second in zip(rods, rods[1:], strict=False):
            graph = graph.join(first, second)
        return pb.simulate(graph, np.linspace(0, 1, times), inputs={"u": 1.0}, **options)

    yield _tenfold(
        "Finite elements, 1,000 to 10,000 nodes", lambda n: layers(method="fem", resolution=n), 1000
    )
    yield _tenfold("10 to 100 joined PDE blocks", layers, 10)
    yield _tenfold("The same, with BDF for both", lambda n: layers(n, solver="BDF"), 10)
    yield _tenfold("10,000 to 100,000 output times", lambda n: layers(times=n), 10_000)


def starting() -> Iterator[Row]:
    """New processes."""
    duration = seconds(lambda: process("-m", "pdeblocks", "--help"))
    yield Row("`pdeblocks --help`", show(duration))
    base = seconds(lambda: process("-c", "import scipy.linalg, networkx"))
    for work, code in [
        ("`import pdeblocks`, beside `import scipy.linalg, networkx`", ""),
        (
            "The same, with every public name loaded",
            "; [getattr(pdeblocks, n) for n in pdeblocks.__all__]",
        ),
    ]:
        duration = seconds(lambda code=code: process("-c", f"import pdeblocks{code}"))
        yield pair(work, duration, base)


warnings.simplefilter("ignore", pb.ResolutionWarning)  # the error is measured, not estimated
