"""The amounts that a PDE's enthalpy stores. Their rate of change is the sum of its other terms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....errors import ModelError
from ....numerics.arrays import Array, Matrix
from ....numerics.differences import quick_slopes
from ....numerics.functions.bases import Quadrature
from ...block import argument_of
from .galerkin import FieldPart
from .node_tables import NodeTable
from .terms import law_values

# An enthalpy is taken to be straight between the values of x that have this many bits. That changes
# a smooth one by less than its rounding, and turns a jump into a ramp that x can still resolve.
_BITS = 30
_SMALLEST_EXPONENT = -10  # nearer to zero than two to this power, those values lie no closer
_ROUNDING = 1e-15  # of an enthalpy, as a fraction
_JUMP = 1e5  # a ramp that is this many times as steep as the next but one stands for a jump
_AT_END_OF_RAMP = 1e-4  # as a fraction of it, which is well above the rounding of x
# The two sides of a joint are looked at this fraction of the way to the nearest quadrature node.
_BESIDE_JOINT = 1e-3
# A search for x cuts its interval into this many parts at once, since calls cost more than points.
_PARTS = np.linspace(0, 1, 33)[1:]
_MOST_CUTS = 10  # which take any interval down to one ramp
_NEAR_ENOUGH = 0.1  # the search ends when this fraction of the first excess is left


class Amounts(NamedTuple):
    """The amounts, and for finite elements the derivative of each by its own state."""

    values: Array
    slopes: Array


def ramp_around(x: Array) -> tuple[Array, Array]:
    """Return the start and the width of the straight stretch that each x lies on."""
    exponents = np.frexp(np.maximum(abs(x), 2.0**_SMALLEST_EXPONENT))[1]
    widths = np.ldexp(1.0, exponents - _BITS)
    return np.floor(x / widths) * widths, widths


class Enthalpy:
    """An enthalpy on a basis of polynomials. Its amounts are its integrals against the basis."""

    def __init__(
        self,
        part: FieldPart,
        function: Callable[[Array, Array], Array],
        rule: Quadrature,
        table: NodeTable,
    ) -> None:
        self._block, self._function, self._table = part.block, function, table
        self._z = rule.nodes

    def called(self, z: Array, x: Array) -> Array:
        """Call the user's function, and check the shape of its result."""
        size, what = self._block.size, argument_of(self._block, "enthalpy")
        try:
            value = self._function(z, x)
        except (IndexError, TypeError, ValueError) as error:
            raise ModelError(
                f"{what} failed: {error}. It gets an array of points z, and x with {size} row(s)."
            ) from error
        if isinstance(value, np.ndarray) and value.shape == x.shape:
            return value
        return law_values(value, size, len(z), what)

    def on_ramps(self, z: Array, x: Array) -> tuple[Array, Array]:
        """Return the enthalpy of each component, and its slope by that component."""
        starts, widths = ramp_around(x)
        values, slopes = np.empty((2, *x.shape))
        twice = np.concatenate([z, z])
        for i in range(len(x)):
            ends = np.concatenate([x, x], axis=1)
            ends[i] = np.concatenate([starts[i], starts[i] + widths[i]])
            low, high = self.called(twice, ends)[i].reshape(2, -1)
            slopes[i] = (high - low) / widths[i]
            values[i] = low + slopes[i] * (x[i] - starts[i])
        return values, slopes

    def capacity(self, z: Array, x: Array) -> Array:
        """Return those slopes, with zero for one that is below it only by rounding."""
        values, slopes = self.on_ramps(z, x)
        noise = _ROUNDING * abs(values) / ramp_around(x)[1]
        return np.where(abs(slopes) <= noise, 0.0, slopes)

    def amounts(self, state: Array) -> Amounts:
        """Return what a state stores."""
        values = self.called(self._z, self._table.at_nodes(state))
        return Amounts(self._table.back @ values.ravel(), np.zeros(len(state)))

    def refuse_start_on_jump(self, state: Array) -> None:
        """Raise if a user's initial x does not say which side of a jump is meant."""
        x = self._table.at_nodes(state)
        starts, widths = ramp_around(x)
        slopes, beside = (self.on_ramps(self._z, own)[1] for own in (x, x + 2 * widths))
        fractions = (x - starts) / widths
        is_inside = (slopes > _JUMP * abs(beside)) & (abs(fractions - 0.5) < 0.5 - _AT_END_OF_RAMP)
        is_inside &= slopes * widths > _JUMP * _ROUNDING * abs(self.called(self._z, x))
        if is_inside.any():
            raise ModelError(
                f"{argument_of(self._block, 'enthalpy')} jumps at x = {x[is_inside][0]:.8g}, where "
                "it starts. That leaves open how much has melted. Start a little below or above."
            )

    def _other_slopes(self, x: Array) -> Array:
        return quick_slopes(lambda x: self.called(self._z, x), x)

    def by_others(self, state: Array) -> Matrix | None:
        """Return the amounts' derivative by the state, without the `slopes` of `amounts`."""
        slopes = self._other_slopes(self._table.at_nodes(state))
        return self._table.back @ self._table.through(slopes) if slopes.any() else None


class NodalEnthalpy(Enthalpy):
    """An enthalpy on finite elements. Each node stores what its own x and volume give."""

    def __init__(
        self,
        part: FieldPart,
        function: Callable[[Array, Array], Array],
        rule: Quadrature,
        table: NodeTable,
    ) -> None:
        super().__init__(part, function, rule, table)
        nodes, halves = part.basis.probe_points(), rule.weights[:, 0]
        self._size = len(nodes)
        self._roots = 1 / part.transform.diagonal()  # X is x times these
        before, after = np.append(0, halves[1::2]), np.append(halves[::2], 0)
        self._per_enthalpy = np.tile(before + after, part.block.size) / self._roots
        # At a joint of two materials, a node's volume has a part in each.
        centres = (
            np.append(rule.nodes[::2], rule.nodes[-1]),
            np.append(rule.nodes[0], rule.nodes[1::2]),
        )
        self._z_after, self._z_before = (nodes + _BESIDE_JOINT * (z - nodes) for z in centres)
        is_joint = np.isin(nodes, part.basis.breaks[1:-1]) & (len(part.terms.breaks()) > 2)
        self._fraction_before = is_joint * before / (before + after)
        self._all = np.arange(self._size)

    def _at(self, nodes: Array, x: Array) -> tuple[Array, Array]:
        """Return `on_ramps` for the volumes of some nodes."""
        fractions = self._fraction_before[nodes]
        joints = fractions.nonzero()[0]
        if not len(joints):
            return self.on_ramps(self._z_after[nodes], x)
        z = np.concatenate([self._z_after[nodes], self._z_before[nodes[joints]]])
        both = np.array(self.on_ramps(z, np.concatenate([x, x[:, joints]], axis=1)))
        after, before = both[..., : len(nodes)], both[..., len(nodes) :]
        after[..., joints] += fractions[joints] * (before - after[..., joints])
        return after[0], after[1]

    def amounts(self, state: Array) -> Amounts:
        """Return what a state stores."""
        values, slopes = self._at(self._all, (state / self._roots).reshape(-1, self._size))
        slopes = np.maximum(slopes.ravel(), 0)  # rounding can put a zero just below
        return Amounts(
            values.ravel() * self._per_enthalpy, slopes * self._per_enthalpy / self._roots
        )

    def _other_slopes(self, x: Array) -> Array:
        if len(x) == 1:
            return np.zeros((1, *x.shape))
        return np.asarray(super()._other_slopes(x) * (1 - np.eye(len(x)))[..., None])

    def held_back(
        self, start: Array, state: Array, excess: Array, stiffness: Array, wanted: Array
    ) -> Array:
        """Return a state on the way from `start`, at which no node is past its `wanted` amount.

        Newton's method takes a node across a narrow band of latent heat as if there were none. It
        then stores an `excess`, which is zero here for all others. So it is taken back to where
        its amount is as wanted. A small `stiffness` adds to the slope, to make that place unique.
        """
        places = excess.nonzero()[0]
        components, nodes = np.divmod(places, self._size)
        rows = np.arange(len(places))
        x = np.repeat((state / self._roots).reshape(-1, self._size)[:, nodes], len(_PARTS), axis=1)
        tried_x = x.reshape(len(x), len(places), len(_PARTS))
        near, far, at = start[places], state[places], places[:, None]
        for _ in range(_MOST_CUTS):
            tried = near[:, None] + (far - near)[:, None] * _PARTS
            tried_x[components, rows] = tried / self._roots[at]
            found = np.reshape(self._at(np.repeat(nodes, len(_PARTS)), x), (2, *tried_x.shape))
            stored, slopes = found[:, components, rows] * self._per_enthalpy[at]
            left = (stored - wanted[at] + stiffness[at] * (tried - state[at])) / excess[at]
            first = (left >= 0).argmax(axis=1)
            near, far = np.where(first > 0, tried[rows, first - 1], near), tried[rows, first]
            if left[rows, first].max() <= _NEAR_ENOUGH:
                break
        state = state.copy()
        # The far end lies inside the band, where one step of Newton's method is all but exact.
        slope = slopes[rows, first] / self._roots[places] + stiffness[places]
        back = left[rows, first] * excess[places] / slope / (far - near)
        state[places] = far - np.nan_to_num(back).clip(0, 1) * (far - near)
        return state
