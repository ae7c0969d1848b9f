"""Cut a compensator with limits down to the states that its loops need.

Its filter has far more poles than the best controller needs, and they partly undo the observer's
model. So the whole is truncated at once, with each state weighted by its effect in closed loop.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import solve_continuous_are

from ...controllers.compensator import Compensator, held_places, rate_matrices, rate_operator
from ...numerics.arrays import TINY, Array
from ...numerics.linalg.affine import largest_gains
from ...numerics.linalg.eigen import balanced
from ...numerics.systems.transfer_matrix import transfer_to_states
from ...numerics.systems.truncation import balanced_maps
from ..tuning.ranges.plant_range import PlantRange
from ..tuning.wish import Wish

# On a limit, a controller's own modes are to have this damping ratio. So many gains are tried for
# that, from the fitted one to the usual one.
_LEAST_DAMPING = 0.3
_STEPS_TO_USUAL = 9
_FLOOR = 0.1  # this part of a controller's gain stands in for a direct term that it lacks


class _Loops:
    """A compensator's loops around the plants. The first two axes are plant and frequency."""

    def __init__(self, control: Compensator, plants: PlantRange) -> None:
        self.control, self.omega = control, plants.omega
        self.G = np.array(plants.responses)
        self._loads = [G if d is None else d for G, d in zip(self.G, plants.loads, strict=True)]
        A, B = rate_matrices(control)
        s = rate_operator(1j * self.omega, control.sample_time)
        self.from_y = transfer_to_states(A, B, s)  # to its states
        to_u = transfer_to_states(A.T, control.C.T, s).swapaxes(1, 2)
        self.C = control.C @ self.from_y + control.D
        self.S = np.linalg.inv(np.eye(B.shape[1]) - self.G @ self.C)
        self.S_at_u = np.linalg.inv(np.eye(len(control.C)) - self.C @ self.G)
        self.to_u = self.S_at_u @ to_u  # from the rates of its states, in closed loop

    @property
    def after_load(self) -> Array:
        """The transform of y after a step of the load."""
        return np.asarray(self.S @ np.array(self._loads) / self.omega[:, None, None])

    @property
    def load_peak(self) -> float:
        """Its peak, in the outputs that are held."""
        return float(largest_gains(self.after_load[..., held_places(self.control), :]).max())

    def after_cut(self) -> Array:
        """Return the first loop's transfer matrices to u, from what a saturation adds to u."""
        rates = self.control.B_applied / (self.control.sample_time or 1)
        return np.asarray(self.to_u[0] @ rates + self.S_at_u[0])


class Cutting:
    """The truncations of one compensator."""

    def __init__(self, control: Compensator, plants: PlantRange, wish: Wish) -> None:
        self._plants, self._full = plants, _Loops(control, plants)
        self._left, self._right = _by_importance(self._full, wish)
        self.least_order = max(1, len(held_places(control)) * _poles_for(wish))
        self.most_order = min(len(self._left), control.order - 1)

    def cut(self, order: int) -> Compensator:
        """Return the compensator with so many states."""
        control, V = self._full.control, self._right[:, :order]
        W = np.linalg.solve(self._left[:order] @ V, self._left[:order])
        A, B, C = W @ control.A @ V, W @ control.B, control.C @ V
        return replace(control, A=A, B=B, C=C)

    def loss(self, control: Compensator) -> float:
        """Return the fraction by which the load peak is above the full compensator's."""
        return _Loops(control, self._plants).load_peak / self._full.load_peak - 1

    def completed(self, control: Compensator) -> Compensator:
        """Return a small compensator with the paths beside its loop fitted to the full one's."""
        return _with_side_paths(_Loops(control, self._plants), self._full)


def _poles_for(wish: Wish) -> int:
    return sum(2 if frequency else 1 for frequency in wish.frequencies)


def _by_importance(full: _Loops, wish: Wish) -> tuple[Array, Array]:
    """Return the maps to and from states of which the most important come first."""
    control = full.control
    noise_peak = largest_gains(full.C @ full.S).max()
    exact_left, exact_right = _undamped_modes(control, wish)
    others = np.eye(control.order) - exact_right @ exact_left
    # An error E of the controller changes S by S G E S, and C S by S_at_u E S. Each change counts
    # against its peak.
    entering = [full.S, full.after_load / full.load_peak] if wish.integral else [full.S]
    leaving = [full.G @ full.to_u, full.to_u / (noise_peak or 1)]
    roots = np.sqrt(np.gradient(full.omega))[:, None, None]
    reached = [others @ _side_by_side(roots * full.from_y @ way) for way in entering]
    seen = [others.T @ _side_by_side(roots * way.swapaxes(-1, -2)) for way in leaving]
    left, right = balanced_maps(reached, seen)
    return np.vstack([exact_left, left]), np.hstack([exact_right, right])


def _side_by_side(matrices: Array) -> Array:
    """Return the columns of all matrices in one."""
    return np.moveaxis(matrices, -2, 0).reshape(matrices.shape[-2], -1)


def _undamped_modes(control: Compensator, wish: Wish) -> tuple[Array, Array]:
    """Return the maps to and from the modes that reject disturbances, which must stay exact."""
    A, scaling = balanced(rate_matrices(control)[0])
    count, lefts, rights = len(held_places(control)), [A[:0]], [A[:, :0]]
    for frequency in wish.frequencies:
        s = rate_operator(1j * frequency, control.sample_time) if frequency else 0.0
        U, _, Vh = np.linalg.svd(A - s * np.eye(len(A)))
        left, right = U[:, -count:].conj().T, Vh[-count:].conj().T
        lefts += [left.real, left.imag] if frequency else [left]
        rights += [right.real, right.imag] if frequency else [right]
    left, right = np.vstack(lefts) / scaling, scaling[:, None] * np.hstack(rights)
    return np.linalg.solve(left @ right, left), right


def _with_side_paths(small: _Loops, full: _Loops) -> Compensator:
    """Return the small compensator with the full one's response to a saturation and a set-point.

    That is no part of the loop, and so is a linear fit of its own. So is the y that it expects.
    """
    control, G = small.control, small.G[0]
    # With these weights, a sum of squares is the integral of the squared error after a step.
    weights = (np.sqrt(np.gradient(small.omega)) / small.omega)[:, None, None]
    after_load = weights * small.S[0] @ G
    wanted = weights * (full.after_cut() - small.S_at_u[0])
    applied = (control.sample_time or 1) * _damped(
        control, _fitted(weights * small.to_u[0], wanted)
    )
    expected = _fitted((small.from_y @ after_load).swapaxes(1, 2), after_load.swapaxes(1, 2)).T
    # A set-point enters as a change of u does. Then a controller that only watches ignores it,
    # which a bumpless start relies on.
    reference = None if control.D_reference is None else applied @ control.D_reference
    return replace(control, B_applied=applied, B_reference=reference, C_expected=expected)


def _damped(control: Compensator, fitted: Array) -> Array:
    """Return a gain near the fitted one, with which a saturated controller does not ring.

    It lies on the way to the usual conditioning, which treats the applied u as if another y had
    asked for it. That is always stable, but lets a set-point overshoot.
    """
    (A, B), C, D = rate_matrices(control), control.C, control.D
    fastest = abs(np.linalg.eigvals(A)).max() or 1
    size = np.linalg.norm(D + C @ np.linalg.solve(1j * fastest * np.eye(len(A)) - A, B), 2)
    R = D @ D.T + (_FLOOR * size) ** 2 * np.eye(len(C))
    P = solve_continuous_are(A.T, C.T, B @ B.T, R, s=B @ D.T)
    usual = np.linalg.solve(R, C @ P + D @ B.T).T
    for share in np.linspace(0, 1, _STEPS_TO_USUAL):
        gain = fitted + share * (usual - fitted)
        values = np.linalg.eigvals(A - gain @ C)
        if (-values.real >= _LEAST_DAMPING * abs(values)).all():
            break
    return np.asarray(gain)


def _fitted(matrices: Array, wanted: Array) -> Array:
    """Return the real X for which the matrices times X are nearest to what is wanted."""
    terms, target = (np.concatenate([*m.real, *m.imag]) for m in (matrices, wanted))
    sizes = np.linalg.norm(terms, axis=0) + TINY
    return np.asarray(np.linalg.lstsq(terms / sizes, target)[0] / sizes[:, None])
