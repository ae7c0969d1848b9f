"""The time and the memory of a follower's step, in C, in Python and beside do-mpc."""

import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pdeblocks as pb
from common import Row, pair

SAMPLES, SET_POINT, LIMITS = 400, 110.0, (0.0, 300.0)

# Replays the samples of a run many times, and prints the least time of each step.
MAIN = """
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <time.h>
#include "follower.h"

static const double y[] = {VALUES};
enum { COUNT = sizeof y / sizeof *y };
static follower_state state;
static double least[COUNT];

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec + 1e-9 * (double)t.tv_nsec;
}

int main(void)
{
    for (int round = 0; round < 30; ++round) {
        follower_init(&state);
        state.reference[0] = SET_POINT;
        for (int k = 0; k < COUNT; ++k) {
            double u, start = now();
            follower_step(&state, y + k, &u);
            double took = now() - start;
            least[k] = round && least[k] < took ? least[k] : took;
        }
    }
    printf("%zu\\n", sizeof state);
    for (int k = 0; k < COUNT; ++k) printf("%g\\n", least[k]);
    return 0;
}
"""


def _design() -> pb.Design:
    """Return the design for the plate of the examples."""
    steel = pb.ParabolicPDE("steel", 45.0, capacity=3.6e6, length=0.003)
    glass = pb.ParabolicPDE("glass", 1.0, capacity=2.1e6, length=0.008, right_bc=-12.0)
    heater = pb.ODE("heater", -1 / 4, 1 / 4)
    plant = pb.CouplingGraph().connect("u", heater.input).join(steel, glass)
    plant = plant.connect(heater.output, plant["steel"].flux_in(0), 100.0)
    plant = plant.connect(plant["steel"].at(0), "y").connect(plant["glass"].at(0.008), "top")
    return pb.design(plant, integral=True, max_sensitivity=1.4, max_noise_gain=100).sampled(1.0)


def _run(
    follower: pb.Follower, step: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, float]:
    """Return the model's states under a law, and the mean time of one call."""
    model, states, spent = follower.model, [np.zeros(len(follower.model.A))], 0.0
    for _ in range(SAMPLES):
        start = time.perf_counter()
        u = step(states[-1])
        spent += time.perf_counter() - start
        states.append(model.A @ states[-1] + model.B @ u)
    return np.array(states), spent / SAMPLES


def _in_python(follower: pb.Follower) -> tuple[np.ndarray, float]:
    running = follower.running()
    running.reference = SET_POINT
    return _run(follower, lambda x: running.step(follower.model.C @ x))


def _in_c(work: str, follower: pb.Follower) -> Row:
    y = _in_python(follower)[0] @ follower.model.C[0]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        follower.export(folder / "follower.c")
        text = MAIN.replace("VALUES", ", ".join(map(repr, y.tolist())))
        (folder / "main.c").write_text(text.replace("SET_POINT", repr(SET_POINT)))
        for command in ("cc -std=c99 -O2 -c follower.c", "cc -O2 main.c follower.o -o main"):
            subprocess.run(command.split(), cwd=folder, check=True)
        state, *times = map(float, subprocess.check_output([folder / "main"]).split())
        flash = int(subprocess.check_output(["size", folder / "follower.o"]).split()[6])
    return Row(
        work,
        f"{1e6 * np.mean(times):.0f} µs on average and {1e6 * max(times):.0f} µs at most; "
        f"{flash / 1e3:.0f} kB of code and constants, {state / 1e3:.0f} kB of state",
    )


def _by_do_mpc(follower: pb.Follower) -> tuple[np.ndarray, float]:
    """Plan on the same model with the same bounds. 100 samples ahead settle as soon as ours do."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of its optional parts
        import do_mpc
    from casadi import DM

    small, model = follower.model, do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (len(small.A), 1)), model.set_variable("_u", "u")
    model.set_rhs("x", DM(small.A) @ x + DM(small.B) @ u)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = 100, 1.0
    mpc.settings.supress_ipopt_output()
    top = DM(small.C_controlled) @ model.x["x"]
    mpc.set_objective(mterm=(top - SET_POINT) ** 2, lterm=(top - SET_POINT) ** 2)
    mpc.set_rterm(u=1e-4)
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = LIMITS
    mpc.set_nl_cons("top", top, SET_POINT)
    mpc.set_nl_cons("steel", DM(small.C_kept) @ model.x["x"], 130.0)
    mpc.setup()
    mpc.set_initial_guess()
    return _run(follower, lambda state: mpc.make_step(state[:, None]).ravel())


def steps() -> Iterator[Row]:
    """Time the plate's way from cold to its set-point."""
    design = _design()
    yield _in_c("One step in C: a single loop within limits", design.following(LIMITS))
    bounded = design.following(LIMITS, controlled="top", keep={"steel": (None, 130)})
    yield _in_c("The same for the top, with a bound on the steel", bounded)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # CasADi's, of numpy
        runs = _in_python(bounded), _by_do_mpc(bounded)
    settled = [
        np.flatnonzero(abs(states @ bounded.model.C_controlled[0] / SET_POINT - 1) > 0.02)[-1] + 1
        for states, _ in runs
    ]
    work = f"That step in Python, beside do-mpc; they settle in {settled[0]} s and {settled[1]} s"
    yield pair(work, runs[0][1], runs[1][1])
