"""A NonlinearPDE at rest as a linear block, with the ports that take the place of its own.

With the flux's derivatives K, F, G by x_z, x and v, and the reaction's S, R, B, a deviation obeys

    capacity x_t = z^-m (z^m (K x_z + F x + G v))_z + S x_z + R x + B v.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np

from ....errors import ModelError
from ....numerics.arrays import Array
from ....numerics.differences import careful_slopes
from ....numerics.functions.fitting import diagonal_power
from ....numerics.functions.profile import Profile, interpolate, merge_breaks, trimmed
from ...block import with_fields
from ...ports import Boundary, InputPort, NamedInput, OutputPort, PointSource, Source
from ..forms.diffusing import POWERS, ends_of, has_centre, outward
from ..forms.distributed_block import DistributedBlock, terms_of_block
from ..forms.ends import End
from ..forms.linearisation import SLOPE_ACCURACY, SLOPE_TERMS, fitted_slopes
from ..forms.nonlinear_terms import evaluate_law
from ..forms.terms import Laws, law_values
from ..nonlinear_pde import NonlinearPDE
from ..parabolic import ParabolicPDE
from ..transport import TransportPDE

# An entry of K off its diagonal counts as zero below this fraction of the diagonal.
_NO_CROSS_DIFFUSION = 1e-8
# The series of a divergence is cut at this fraction, far below the error of the slopes in it.
_NEGLIGIBLE = 1e-12

Feeds: TypeAlias = list[tuple[InputPort, Array]]
"""Input ports, each with a gain."""


class LinearisedLaws:
    """The linear `block`, and how to carry the old block's connections over to it."""

    def __init__(self, pde: NonlinearPDE, state: Profile, v: Array) -> None:
        self._pde, self._state, self._v = pde, state, v
        self._terms = terms_of_block(pde)
        self._laws = cast(Laws, self._terms.laws)
        self._F, K, self._G = self._slopes("flux")
        R, S, B = self._slopes("reaction")
        identity = np.eye(pde.size)
        off_diagonal = K.magnitude * (1 - identity)
        if (off_diagonal > _NO_CROSS_DIFFUSION * K.magnitude.diagonal()[:, None]).any():
            raise ModelError(
                f"Block '{pde.name}' cannot be linearised: the flux of one component depends on "
                "the slope of another, and a ParabolicPDE has no such term."
            )
        self._K = K * identity
        self._source = B + self._divergence(self._G)
        try:
            self.block = self._linear_block(R + self._divergence(self._F), self._F + S)
        except ModelError as error:
            raise ModelError(f"Block '{pde.name}' cannot be linearised here. {error}") from None

    def _positive_capacity(self) -> Profile:
        capacity = self._capacity()
        if not capacity.magnitude.diagonal().all():
            raise ModelError(
                "A capacity is zero, which no linear block allows. Give it a small one."
            )
        return capacity

    def _linear_block(self, reaction: Profile, advection: Profile) -> DistributedBlock:
        pde = self._pde
        block = ParabolicPDE(
            pde.name,
            self._K,
            reaction,
            advection=advection,
            capacity=self._positive_capacity(),
            length=pde.length,
            geometry=pde.geometry,
            inner_radius=pde.inner_radius,
            divergence=True,
            symbol=pde.symbol,
        )
        left, right = (self._end(z, end) for z, end in ends_of(pde).items())
        return with_fields(block, left_bc=left, right_bc=right)

    def _fitted(self, function: Callable[[Array], Array]) -> Profile:
        return fitted_slopes(function, self._terms.breaks(), self._state, self._pde.start)

    def _law(self, key: str, z: Array, both: Array, v: Array) -> Array:
        if getattr(self._laws, key) is None:
            return np.zeros((self._pde.size, len(z)))
        x, x_z = np.split(both, 2)
        return evaluate_law(self._pde, self._laws, key, z, 0.0, x, x_z, v)

    def _both(self, z: Array) -> Array:
        """Return the rows of x at rest, and below them those of x_z."""
        return np.concatenate([self._state(z)[..., 0].T, self._state.derivative()(z)[..., 0].T])

    def _slopes(self, key: str) -> tuple[Profile, Profile, Profile]:
        """Return a law's derivatives by x, x_z and v. With no v, the last is a zero column."""
        size, v = self._pde.size, self._v

        def slopes(z: Array) -> Array:
            both = self._both(z)
            by_state = careful_slopes(lambda both: self._law(key, z, both, v), both)
            by_input = np.zeros((size, max(len(v), 1), len(z)))
            if len(v):
                flat = careful_slopes(lambda v: self._law(key, z, both, v).ravel(), v)
                by_input = flat.reshape(size, len(z), -1).swapaxes(1, 2)
            return np.concatenate([by_state, by_input], axis=1)

        whole = self._fitted(slopes)
        parts = whole[:, :size], whole[:, size : 2 * size], whole[:, 2 * size :]
        by_x, by_slope, by_input = (trimmed(part, SLOPE_ACCURACY) for part in parts)
        return by_x, by_slope, by_input

    def _capacity(self) -> Profile:
        laws, identity = self._laws, np.eye(self._pde.size)[..., None]
        if laws.enthalpy:
            slopes = self._fitted(self._slopes_of_enthalpy)
            if not slopes.is_diagonal:
                raise ModelError("The enthalpy of one component depends on another.")
            return slopes
        if laws.capacity is None:
            return self._terms.mass
        return self._fitted(lambda z: identity * self._law("capacity", z, self._both(z), self._v))

    def _slopes_of_enthalpy(self, z: Array) -> Array:
        enthalpy, size = cast(Callable[..., Array], self._laws.enthalpy), self._pde.size
        x = self._both(z)[:size]
        return careful_slopes(lambda x: law_values(enthalpy(z, x), size, len(z), "enthalpy"), x)

    def _divergence(self, profile: Profile) -> Profile:
        """Return z^-m (z^m f)_z, but for its jumps."""
        power = POWERS[self._pde.geometry]
        slope = profile.derivative()
        if not power or not profile.magnitude.any():
            return slope
        # At a centre f vanishes, but for the error of the state, which 1/z must not magnify.
        centre = profile(0.0) if has_centre(self._pde) else 0.0
        start = self._pde.start
        breaks = merge_breaks(profile.breaks, np.unique([0, start, profile.length]))

        def values(z: Array) -> Array:
            return slope(z) + power * (profile(z) - centre) / np.maximum(z, start)[:, None, None]

        return trimmed(interpolate(values, breaks, max(profile.terms, SLOPE_TERMS)), _NEGLIGIBLE)

    def _per_flux(self, z: float) -> Array:
        """Return K^-1, or zero for a component that has no diffusion."""
        return np.linalg.pinv(self._K(z), rcond=0)

    def _takes_flux(self, z: float) -> Array:
        end = ends_of(self._pde)[z]
        is_open = not (has_centre(self._pde) and z == 0)
        return np.diag(~end.dirichlet & ~end.periodic & is_open).astype(float)

    def _robin(self, z: float, end: End) -> Array:
        """Return Q of x_z = Q x + ..., from K x_z + F x + G v = robin x + g."""
        return self._takes_flux(z) @ self._per_flux(z) @ (np.diag(end.robin) - self._F(z))

    def _end(self, z: float, end: End) -> End:
        diffuses = self._K.magnitude.diagonal() != 0
        return replace(
            end, robin=self._robin(z, end).diagonal(), dirichlet=end.dirichlet & diffuses
        )

    def _kinks(self, profile: Profile) -> list[tuple[float, Array]]:
        """Return the point sources that the jumps of a flux's term make."""
        inner = [(z, jump) for z, jump in profile.jumps() if z > self._pde.start and jump.any()]
        return [(z, self._per_flux(z) @ jump) for z, jump in inner]

    def own_couplings(self) -> Iterator[tuple[OutputPort, InputPort, Array]]:
        """Yield the terms of the linear block that its coefficients cannot hold."""
        block = self.block
        for z, end in ends_of(self._pde).items():
            yield block.at(z), block.boundary(z), self._robin(z, end) * (1 - np.eye(block.size))
        for z, gain in self._kinks(self._F):
            yield block.at(z), block.point_source(z), gain

    def feeds(self, port: InputPort) -> Feeds:
        """Return the ports, each with a gain, that take what the old block's port took."""
        block, identity = self.block, np.eye(port.size)
        if isinstance(port, Boundary):
            is_value = np.diag(ends_of(self._pde)[port.z].dirichlet)
            return [(port, is_value + self._takes_flux(port.z) @ self._per_flux(port.z))]
        if isinstance(port, PointSource):
            return [(port, self._per_flux(port.z) + np.diag(self._K.magnitude.diagonal() == 0))]
        if not isinstance(port, NamedInput):
            return [(port, identity)]
        feeds: Feeds = []
        if self._source.magnitude.any():
            feeds.append((block.source(self._source), identity))
        for z in ends_of(block):
            feeds.append((block.boundary(z), -self._takes_flux(z) @ self._per_flux(z) @ self._G(z)))
        return feeds + [(block.point_source(z), gain) for z, gain in self._kinks(self._G)]

    def exchange_rate(self, rate: Profile) -> Profile:
        """Return the rate of an exchange into the linear block."""
        return rate

    def flux_terms(self, z: float) -> tuple[Array, Array, Array]:
        """Return the gains on x, x_z and v of what leaves through an end."""
        sign = -outward(self._pde, z)
        return sign * self._F(z), sign * self._K(z), sign * self._G(z)[:, : len(self._v)]


class LinearisedFlow(LinearisedLaws):
    """The same as a TransportPDE, for a block in which something is carried."""

    def _linear_block(self, reaction: Profile, advection: Profile) -> DistributedBlock:
        pde = self._pde
        if self._K.magnitude.any() or pde.geometry != "slab":
            raise ModelError(
                "What is carried without diffusion needs a slab in which nothing diffuses. Give it "
                "a block of its own, and `exchange` between the two."
            )
        self._per_capacity = diagonal_power(self._positive_capacity(), -1.0)
        velocity, rate = -self._per_capacity @ advection, self._per_capacity @ reaction
        self._pipe = TransportPDE(pde.name, velocity, rate, length=pde.length, symbol=pde.symbol)
        self._inlets = {
            z: np.diag(outward(pde, z) * velocity.diagonal(z) < 0).astype(float)
            for z in ends_of(pde)
        }
        return self._pipe

    def _per_inflow(self, z: float) -> Array:
        """Return the inlet's value for each unit of g, from F x + G v = robin x + g."""
        by_value = self._F(z) - np.diag(ends_of(self._pde)[z].robin)
        return np.asarray(self._inlets[z] @ self._takes_flux(z) @ np.linalg.pinv(by_value, rcond=0))

    def own_couplings(self) -> Iterator[tuple[OutputPort, InputPort, Array]]:
        """Yield the sources that the jumps of the flux make."""
        for z, jump in self._F.jumps():
            yield self._pipe.at(z), self._pipe.point_source(z), self._per_capacity(z) @ jump

    def feeds(self, port: InputPort) -> Feeds:
        """Return the ports, each with a gain, that take what the old block's port took."""
        pipe, identity = self._pipe, np.eye(port.size)
        if isinstance(port, Boundary):
            is_value = self._inlets[port.z] * ends_of(self._pde)[port.z].dirichlet
            return [(pipe.inlet, is_value + self._per_inflow(port.z))]
        if isinstance(port, PointSource):
            return [(port, self._per_capacity(port.z))]
        if isinstance(port, Source):
            return [(pipe.source(self._per_capacity @ port.profile), identity)]
        feeds = [(pipe.inlet, -self._per_inflow(z) @ self._G(z)) for z in self._inlets]
        feeds += [
            (pipe.point_source(z), self._per_capacity(z) @ jump) for z, jump in self._G.jumps()
        ]
        return [*feeds, (pipe.source(self._per_capacity @ self._source), identity)]

    def exchange_rate(self, rate: Profile) -> Profile:
        """Return the rate of an exchange into the linear block, which has no capacity."""
        return self._per_capacity @ rate


def linearised_laws(block: DistributedBlock, state: Profile, v: Array) -> LinearisedLaws | None:
    """Return the linearisation of a block with laws, or None for one that keeps its ports."""
    if not isinstance(block, NonlinearPDE):
        return None
    is_carried = cast(Laws, terms_of_block(block).laws).carried.any()
    return (LinearisedFlow if is_carried else LinearisedLaws)(block, state, v)
