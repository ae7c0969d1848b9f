"""How fragile a loop is."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..controllers.compensator import held_places
from ..numerics.arrays import TINY, Array
from ..numerics.linalg.affine import largest_gains
from ..numerics.linalg.slow_part import least_noise_gain
from .frequencies import frequency_grid
from .loop import Loop

# Above this peak sensitivity, an error of 10% in the plant's response can make the loop unstable.
FRAGILE = 10.0

# Neighbouring frequencies differ by 6%. Peaks and crossings are then refined between them.
_PER_DECADE = 40
# The grid is extended by up to this factor, until G C is this small.
_FURTHEST = 1e4
_FADED = 0.02
# The peak of a mode whose frequency is this many times its decay rate could lie between two points.
_SHARP = 10
# A zoom puts its points on two intervals, so it makes them four times shorter: 0.4% after both.
_ZOOMS = 2
_POINTS_OF_ZOOM = 9
# The relative accuracy of a crossover frequency, far beyond the digits that are printed.
_CROSSOVER_TOLERANCE = 1e-7
# The search for a gain margin lets the factor's logarithm grow by half in each step, and takes a
# loop that survives the largest factor for one with no limit. The bisections then leave 1/256 of
# the last step.
_GROWTH = 1.5
_LARGEST_FACTOR = 1e4
_BISECTIONS = 8
# A pole that grows at less than this fraction of the decay rate is on the axis, but for rounding.
_ROUNDING = 1e-5


@dataclass(frozen=True, eq=False, repr=False)
class Robustness:
    """How far a design's loop is from instability. It is `Design.robustness`, and prints itself.

    With G the plant and C the compensator from y to u, the sensitivity is::

        S = (I - G C)^-1

    The size of a matrix is its largest singular value. All measures are taken on a finer model
    than the observer's. Frequencies are in radians for each unit of time.

    Attributes
    ----------
    peak_sensitivity : float
        The peak of S. A relative error in G of about its inverse can make the loop unstable.
    peak_frequency : float
        The frequency of that peak.
    noise_gain : float
        The peak of C S, which leads from noise on y to u. It is infinite if C is fed y'.
    gain_margins : tuple of float
        The least and the largest factor on all inputs together for which the loop stays stable.
        They are 0 and infinity if no limit is found within a factor of 10,000.
    delay_margin : float
        The shortest delay of all inputs together that makes the loop unstable; perhaps infinite.
    compensator_is_stable : bool
        Whether the compensator is stable by itself, with the loop open.
    omega : ndarray
        The frequencies of `singular_values`.
    singular_values : dict of ndarray
        Those of "G", "C", "S" and "CS". The largest is the first row, and the last axis is `omega`.
    least_noise_gain : float
        No controller stabilises the plant with a lower noise gain. It is zero for a stable plant.
    load_gain : float
        The peak of S G / omega, from a step of the load to the held outputs. With limits, a
        design makes it least. It is infinite without integral action.
    decay_rate : float
        That of the loop's slowest mode. If it is not positive, the peaks are infinite and there
        are no margins.
    """

    peak_sensitivity: float
    peak_frequency: float
    noise_gain: float
    gain_margins: tuple[float, float]
    delay_margin: float
    compensator_is_stable: bool
    omega: Array
    singular_values: dict[str, Array]
    least_noise_gain: float = 0.0
    # Whether the compensator would be stable without the undamped poles that it was asked to have.
    _is_marginal: bool = False
    load_gain: float = np.inf
    decay_rate: float = np.nan

    @property
    def is_stable(self) -> bool:
        """Whether the loop is stable. It may not be on another plant than the design's."""
        return not self.decay_rate <= 0

    @property
    def is_fragile(self) -> bool:
        """Whether the peak sensitivity is above 10, so that a 10% error can be too much."""
        return self.peak_sensitivity > FRAGILE

    def __repr__(self) -> str:
        if not self.is_stable:
            return f"unstable            a motion grows at the rate {-self.decay_rate:.3g}"
        low, high = self.gain_margins
        nearest = max(min(1 - low, high - 1), TINY)
        digits = int(np.clip(2 - np.floor(np.log10(nearest)), 3, 12))  # a margin may be near 1
        alone = "stable" if self.compensator_is_stable else "unstable"
        if self._is_marginal:
            alone = "stable, apart from the undamped poles that `integral` or `reject` needs"
        return (
            f"peak sensitivity    {self.peak_sensitivity:.4g} at {self.peak_frequency:.3g} rad per "
            "unit of time\n"
            f"noise gain, y to u  {self.noise_gain:.3g}\n"
            f"gain margins        {low:.{digits}g} to {high:.{digits}g} times the gain\n"
            f"delay margin        {self.delay_margin:.3g}\n"
            f"compensator alone   {alone}"
        )


def _does_not_grow(loop: Loop, rate: float) -> bool:
    """Say whether no motion of the compensator by itself grows, but for rounding."""
    poles, period = loop.compensator.poles, loop.compensator.sample_time
    growth = (abs(poles).max() - 1) / period if period else poles.real.max()
    return bool(growth < _ROUNDING * rate)


def analyse(
    loop: Loop,
    rate: float,
    assigned: Array,
    rejected: Sequence[float] = (),
    load: Callable[[Array], Array] | None = None,
) -> Robustness:
    """Measure a loop with this decay rate, that was made to reject the frequencies `rejected`.

    `load` gives the response of y to a named disturbance. By default the load adds to u.
    """
    omega = _frequencies(loop, assigned)
    transfers = _transfers(loop, omega)
    values = {name: np.linalg.svd(matrix, compute_uv=False).T for name, matrix in transfers.items()}
    if not rate > 0:
        no_margins = np.inf, np.nan, np.inf, (np.nan, np.nan), 0.0
        return Robustness(*no_margins, loop.compensator.is_stable, omega, values, decay_rate=rate)
    peak, noise_gain, frequency = _peaks(loop, omega, transfers)
    after_load = (transfers["S"] @ (load(omega) if load else transfers["G"]))[
        :, held_places(loop.compensator)
    ]
    return Robustness(
        peak_sensitivity=peak,
        peak_frequency=frequency,
        noise_gain=noise_gain,
        gain_margins=(_gain_margin(loop, peak, -1), _gain_margin(loop, peak, +1)),
        delay_margin=_delay_margin(loop, omega, transfers["G"] @ transfers["C"]),
        load_gain=float((largest_gains(after_load) / omega).max()) if 0 in rejected else np.inf,
        decay_rate=rate,
        compensator_is_stable=loop.compensator.is_stable,
        omega=omega,
        singular_values=values,
        least_noise_gain=least_noise_gain(loop.A, loop.B, loop.C, -assigned.real.max()),
        _is_marginal=bool(rejected) and _does_not_grow(loop, -assigned.real.max()),
    )


def peaks_of(loop: Loop, assigned: Array) -> tuple[float, float]:
    """Return the peak sensitivity and the noise gain, as `analyse` finds them."""
    omega = _frequencies(loop, assigned)
    return _peaks(loop, omega, _transfers(loop, omega))[:2]


def _peaks(loop: Loop, omega: Array, transfers: dict[str, Array]) -> tuple[float, float, float]:
    """Return the peak sensitivity, the noise gain, and the frequency of the first."""
    sensitivity, frequency = _peak(loop, "S", omega, transfers["S"])
    noise = max(
        _peak(loop, "CS", omega, transfers["CS"])[0], _noise_gain_at_highest_frequency(loop)
    )
    return sensitivity, noise, frequency


def _frequencies(loop: Loop, assigned: Array) -> Array:
    """Return a grid that goes on until the loop's gain has faded, with each sharp resonance."""
    period = loop.compensator.sample_time
    omega = frequency_grid(assigned, period, _PER_DECADE)
    highest = np.pi / period if period else _FURTHEST * omega[-1]
    while omega[-1] < highest and not loop.compensator.uses_derivative:
        G, C = loop.responses(omega[-1:])
        if np.linalg.norm(G[0] @ C[0], 2) < _FADED:
            break
        next_decade = np.geomspace(omega[-1], min(10 * omega[-1], highest), _PER_DECADE)
        omega = np.append(omega, next_decade[1:])
    modes = loop.eigenvalues(-assigned.real.max())
    sharp = modes.imag[(modes.imag > -_SHARP * modes.real) & (modes.imag < highest)]
    return np.union1d(omega, sharp[sharp > omega[0]])


def _transfers(loop: Loop, omega: Array) -> dict[str, Array]:
    G, C = loop.responses(omega)
    S = np.linalg.inv(np.eye(G.shape[1]) - G @ C)
    return {"G": G, "C": C, "S": S, "CS": C @ S}


def _peak(loop: Loop, name: str, omega: Array, values: Array) -> tuple[float, float]:
    """Return a peak and its frequency, by zooming in on the highest sample."""
    gains = np.linalg.norm(values, 2, axis=(1, 2))
    for _ in range(_ZOOMS):
        highest = int(gains.argmax())
        below = omega[max(highest - 1, 0)]
        above = omega[min(highest + 1, len(omega) - 1)]
        omega = np.geomspace(below, above, _POINTS_OF_ZOOM)
        gains = np.linalg.norm(_transfers(loop, omega)[name], 2, axis=(1, 2))
    return float(gains.max()), float(omega[gains.argmax()])


def _noise_gain_at_highest_frequency(loop: Loop) -> float:
    """Return the size of C S at infinity or, if the loop is sampled, at the Nyquist frequency."""
    control = loop.compensator
    if control.sample_time:
        nyquist = np.array([np.pi / control.sample_time])
        return float(np.linalg.norm(_transfers(loop, nyquist)["CS"][0], 2))
    if control.uses_derivative:
        return np.inf
    return float(np.linalg.norm(control.D, 2))


def _delay_margin(loop: Loop, omega: Array, loop_gains: Array) -> float:
    """Return the least delay that turns an eigenvalue of G C of size one onto +1."""
    from scipy.optimize import brentq  # slow to import

    def eigenvalue(frequency: float, rank: int) -> complex:
        G, C = loop.responses(np.array([frequency]))
        return complex(sorted(np.linalg.eigvals(G[0] @ C[0]), key=abs)[rank])

    def size_above_one(frequency: float, rank: int) -> float:
        return abs(eigenvalue(frequency, rank)) - 1

    is_outside = np.sort(abs(np.linalg.eigvals(loop_gains)), axis=1) > 1
    delays = []
    for k, rank in np.argwhere(is_outside[1:] != is_outside[:-1]):
        low, high = omega[k], omega[k + 1]
        crossover = brentq(size_above_one, low, high, args=(rank,), xtol=_CROSSOVER_TOLERANCE * low)
        phase = np.angle(eigenvalue(crossover, rank)) % (2 * np.pi)
        delays.append(phase / crossover)
    return float(min(delays, default=np.inf))


def _gain_margin(loop: Loop, peak: float, direction: int) -> float:
    """Return the factor on the input at which the loop becomes unstable.

    It is exp(direction * distance): below one for the direction -1, and above one for +1.
    """

    def is_stable(distance: float) -> bool:
        return loop.is_stable(np.exp(direction * distance))

    good = 0.0
    bad = np.log1p(1 / peak)  # the peak of S guarantees about this much
    while is_stable(bad):
        good = bad
        bad = _GROWTH * bad
        if good > np.log(_LARGEST_FACTOR):
            return np.inf if direction > 0 else 0.0
    for _ in range(_BISECTIONS):
        middle = (good + bad) / 2
        if is_stable(middle):
            good = middle
        else:
            bad = middle
    return float(np.exp(direction * good))
