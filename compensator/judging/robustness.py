"""How fragile a loop is."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Array
from .frequencies import frequency_grid
from .loop import Loop

FRAGILE = 10.0


@dataclass(frozen=True, eq=False, repr=False)
class Robustness:
    """Measures of the loop, with G the plant, C the compensator and S = (I - G C)^-1.

    `peak_sensitivity` is the peak of S, at `peak_frequency`, and `noise_gain` that of C S, from
    noise on y to u. The loop stays stable with every input multiplied by one factor within
    `gain_margins`, or delayed by less than `delay_margin`. `singular_values` holds those of "G",
    "C", "S" and "CS" at the frequencies `omega`, which are the last axis.
    """

    peak_sensitivity: float
    peak_frequency: float
    noise_gain: float
    gain_margins: tuple[float, float]
    delay_margin: float
    compensator_is_stable: bool
    omega: Array
    singular_values: dict[str, Array]

    @property
    def is_fragile(self) -> bool:
        """Whether the peak sensitivity is above 10, so that a 10% error can be too much."""
        return self.peak_sensitivity > FRAGILE

    def __repr__(self) -> str:
        return "\n".join(lines_on(self))


def lines_on(measures: Robustness) -> list[str]:
    """Return the measures as lines of text."""
    low, high = measures.gain_margins
    return [
        f"peak sensitivity    {measures.peak_sensitivity:.4g} at "
        f"{measures.peak_frequency:.3g} rad per unit of time",
        f"noise gain, y to u  {measures.noise_gain:.3g}",
        f"gain margins        {_percent(low)} to {_percent(high)}",
        f"delay margin        {measures.delay_margin:.3g}",
        f"compensator alone   {'stable' if measures.compensator_is_stable else 'unstable'}",
    ]


def _percent(factor: float) -> str:
    return f"{100 * (factor - 1):+.3g}%" if factor < 10 else f"{factor:.3g} times"


def _transfers(loop: Loop, omega: Array) -> dict[str, Array]:
    G, C = loop.responses(omega)
    S = np.linalg.inv(np.eye(G.shape[1]) - G @ C)
    return {"G": G, "C": C, "S": S, "CS": C @ S}


def _peak(loop: Loop, name: str, omega: Array, gains: Array) -> tuple[float, float]:
    """Return a peak and its frequency, by zooming in twice on the highest sample."""
    for _ in range(2):
        k = int(gains.argmax())
        omega = np.geomspace(omega[max(k - 1, 0)], omega[min(k + 1, len(omega) - 1)], 9)
        gains = np.linalg.norm(_transfers(loop, omega)[name], 2, axis=(1, 2))
    return float(gains.max()), float(omega[gains.argmax()])


def _delay_margin(loop: Loop, omega: Array, loop_gains: Array) -> float:
    """Return the least delay that turns an eigenvalue of G C of size one onto +1."""
    from scipy.optimize import brentq  # slow to import

    def locus(frequency: float, rank: int) -> complex:
        G, C = loop.responses(np.array([frequency]))
        return complex(sorted(np.linalg.eigvals(G[0] @ C[0]), key=abs)[rank])

    outside, delays = np.sort(abs(np.linalg.eigvals(loop_gains)), axis=1) > 1, [np.inf]
    for k, rank in np.argwhere(outside[1:] != outside[:-1]):
        ends = omega[k : k + 2]
        crossing = brentq(
            lambda w, r: abs(locus(w, r)) - 1, *ends, args=(rank,), xtol=1e-7 * ends[0]
        )
        delays.append(np.angle(locus(crossing, rank)) % (2 * np.pi) / crossing)
    return float(min(delays))


def _gain_margin(loop: Loop, peak: float, direction: int) -> float:
    """Return the factor on the input, below or above one, at which the loop becomes unstable."""
    good, bad = 0.0, np.log1p(1 / peak)  # the peak of S guarantees about this much
    while loop.is_stable(np.exp(direction * bad)):
        good, bad = bad, 1.5 * bad
        if good > np.log(1e4):
            return np.inf if direction > 0 else 0.0
    for _ in range(8):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if loop.is_stable(np.exp(direction * middle)) else (good, middle)
    return float(np.exp(direction * good))


def analyse(loop: Loop, assigned: Array) -> Robustness:
    """Measure a stable loop."""
    omega = frequency_grid(assigned, loop.compensator.sample_time, 40)
    transfers = _transfers(loop, omega)
    values = {name: np.linalg.svd(matrix, compute_uv=False).T for name, matrix in transfers.items()}
    peak, frequency = _peak(loop, "S", omega, values["S"][0])
    return Robustness(
        peak_sensitivity=peak,
        peak_frequency=frequency,
        noise_gain=max(_peak(loop, "CS", omega, values["CS"][0])[0], _at_infinity(loop)),
        gain_margins=(_gain_margin(loop, peak, -1), _gain_margin(loop, peak, +1)),
        delay_margin=_delay_margin(loop, omega, transfers["G"] @ transfers["C"]),
        compensator_is_stable=loop.compensator.is_stable,
        omega=omega,
        singular_values=values,
    )


def _at_infinity(loop: Loop) -> float:
    control = loop.compensator
    if control.sample_time:
        return float(
            np.linalg.norm(_transfers(loop, np.array([np.pi / control.sample_time]))["CS"][0], 2)
        )
    return np.inf if control.uses_derivative else float(np.linalg.norm(control.D, 2))
