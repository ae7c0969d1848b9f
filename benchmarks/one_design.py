"""Design for n species, or with 0 for the paper's plant. Print the seconds and the megabytes."""

import resource
import sys
import time
from typing import Any

import numpy as np
import pdeblocks as pb
from paper_plant import FEEDBACK, OBSERVER, PAPER


def large_plant(n: int) -> pb.CouplingGraph:
    """Return n fully coupled, unstable species between first-order lags."""
    coupling = np.random.default_rng(0).uniform(-1, 1, (n, n)) + 2 * np.eye(n)
    identity = np.eye(n)

    def diffusion(k: int) -> Any:
        return lambda z: (1 + (n - 1 - k) / 2) * (1 + 0.15 * np.sin(2 * z + k / 3))

    return pb.standard_plant(
        Lambda=[diffusion(k) for k in range(n)],
        A=lambda z: coupling * (1 + z / 2),
        Q0=0.5, Q1=0.5,
        F0=-np.diag(np.linspace(1, 3, n)), B0=identity, C0=0.2 * identity, C=identity,
        F1=-np.diag(np.linspace(2, 4, n)), B1=0.2 * identity, C1=identity, B=identity,
    )  # fmt: skip


def timed(n: int, attempt: int, options: dict[str, str]) -> float:
    """Return the time for one design. Each attempt differs a little, so none is remembered."""
    begin = time.perf_counter()
    if n:
        result = pb.design(large_plant(n), 1.5, **options)
    else:
        plant = pb.standard_plant(**PAPER | {"Q0": [2.25 + 1e-9 * attempt, 1]})
        feedback = pb.feedback_pipeline(plant, **FEEDBACK | {"mu": 2.3 + 1e-9 * attempt})
        observer = pb.observer_pipeline(plant, **OBSERVER | {"mu": 4.6 + 1e-9 * attempt})
        result = pb.design(plant, feedback=feedback, observer=observer)
    assert result.converged
    return time.perf_counter() - begin


if __name__ == "__main__":
    size = int(sys.argv[1])
    options = {"method": sys.argv[2]} if sys.argv[2:] else {}
    pb.design(large_plant(1), 1.5)  # to warm up
    least = min(timed(size, attempt, options) for attempt in range(1 if size else 8))
    units_in_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    print(least, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_in_megabyte)
