"""The backstepping change of coordinates."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.block import with_fields
from ...blocks.distributed.derived.recorded import RecordedBlock
from ...blocks.distributed.derived.strong_form import StrongForm
from ...blocks.distributed.forms.coefficients import Coefficient, as_coefficient
from ...blocks.distributed.forms.distributed_block import DistributedBlock, terms_of_block
from ...blocks.distributed.forms.terms import IntegralTerm
from ...blocks.distributed.parabolic import ParabolicPDE, has_interfaces, has_unit_capacity
from ...blocks.distributed.transport import TransportPDE, pipe_with, velocity_of
from ...blocks.ports import Integral, OutputPort, Slope, Value
from ...errors import DesignError, expect
from ...graph.readout import Readout, multiplied, sum_of, terms_where
from ...graph.rewriting.collect import simplified
from ...graph.rewriting.equations import Equations, Write
from ...numerics.functions import legendre
from ...numerics.functions.profile import Profile, constant, from_series, starting_at, tail_from
from ...numerics.kernels.sector_kernel import SectorKernel, smooth_kernel
from ...numerics.kernels.volterra_operator import VolterraOperator
from .change import Change, noise_only
from .field_terms import all_loads, carried_loads, carry_boundaries, plain_integral, with_sources

KernelFunction: TypeAlias = Callable[[float, float], ArrayLike]
"""A smooth function of two numbers z and s, which returns a number or a square matrix."""


class Volterra(Change):
    """The backstepping change of a PDE's state.

    It subtracts an integral of the state to the left of each point::

        x_new(z) = x(z) - int_0^z K(z, s) x(s) ds

    The new reaction is not computed but taken as given; `verify` finds out whether it is right.
    Every term at a boundary, and every coupling, follows by substitution.

    Parameters
    ----------
    pde : DistributedBlock
        Any linear block. The integral begins at its `start`, and has no factor for the area.
    kernel : Kernel or callable
        The result of a kernel step, or a smooth function of two numbers z and s.
    reaction : Coefficient
        The reaction that this kernel gives the new state.
    tolerance : float
        A term is dropped if it cancels to this accuracy, relative to the kernel.
    symbol : str
        The new state's symbol in drawings. By default, the old one.
    """

    def __init__(
        self,
        pde: DistributedBlock,
        kernel: SectorKernel | KernelFunction,
        reaction: Coefficient,
        *,
        tolerance: float = 1e-8,
        symbol: str = "",
    ) -> None:
        expect(pde, DistributedBlock, "a PDE block")
        self._is_formula = not isinstance(kernel, SectorKernel)
        if not isinstance(kernel, SectorKernel):
            kernel = _from_formula(kernel, pde)
        self.kernel = kernel
        self.operator = VolterraOperator(kernel)
        self.tolerance = tolerance
        self.reaction = as_coefficient(pde, reaction, "The target reaction", pde.size)
        self.pde = _with_reaction(pde, self.reaction, symbol or pde.symbol)
        self._noise = tolerance * np.outer(kernel.row_sizes, np.ones(pde.size))
        self._sections: dict[tuple[float, str], Profile] = {}

    # The kernel and its operator measure z and s from the block's left end.

    def _integral(self, weight: Profile) -> Readout:
        return plain_integral(self.pde, starting_at(weight, self.pde.start, self.pde.length))

    def _section_integral(self, z: float, derivative: str = "") -> Readout:
        """Return int_0^z K(z, s) x(s) ds, or the same with K_z if `derivative` is "z"."""
        if (z, derivative) not in self._sections:
            section = self.kernel.section(z, derivative)
            self._sections[z, derivative] = section.padded(self.kernel.diffusion.length)
        return self._integral(self._sections[z, derivative])

    def _value_by_moments(self, s: float) -> Readout:
        """Return x(s) as an integral, whose weight has the first moments of a Dirac delta."""
        length = self.kernel.diffusion.length
        moments = legendre.values(s / length, self.operator.terms) / length
        return self._integral(from_series(moments[:, None, None] * np.eye(self.pde.size), length))

    def _subtracted(self, port: Value | Slope, pointwise: bool) -> Readout:
        """Return the value or the slope of int_0^z K x at the port's point."""
        pde, z = self.pde, port.z - self.pde.start
        if isinstance(port, Value):
            return self._section_integral(z) if z > 0 else Readout(pde.size)
        # Leibniz's rule gives K(z, z) x(z), the integral of K_z x, and a term for each jump of K.
        on_diagonal, here = self.kernel(z, z), Readout.of(pde.at(port.z))
        noise = self._noise / self.kernel.diffusion.diagonal(z)
        if z == 0:
            return multiplied(here, on_diagonal, noise=noise)
        if not self._is_formula:
            # In the new coordinates x(z) holds an integral, to which this error bound passes. That
            # lets a formula cancel its inverse. But a solver's bound is far wider, and with a large
            # kernel would hide true terms. So it is used here, and is not passed on.
            on_diagonal[abs(on_diagonal) <= noise] = 0
            noise = np.zeros_like(noise)
        parts = [multiplied(here, on_diagonal, noise=noise), self._section_integral(z, "z")]
        for s, gain in self.kernel.moving_jumps(z):
            value = Readout.of(pde.at(pde.start + s)) if pointwise else self._value_by_moments(s)
            parts.append(gain @ value)
        return sum_of(pde.size, parts)

    def to_old(self, readout: Readout, *, pointwise: bool = False) -> Readout:  # noqa: D102
        if pointwise:  # which is slow for each integral, so these are added up first
            integrals = terms_where(readout, lambda term: isinstance(term.port, Integral))
            others = terms_where(readout, lambda term: not isinstance(term.port, Integral))
            readout = simplified(integrals) + others
        return super().to_old(readout, pointwise=pointwise)

    def port_to_old(self, port: OutputPort, pointwise: bool) -> Readout | None:
        """Return what a port reads of x - int K x.

        Parameters
        ----------
        port : output port
            A port of the new graph.
        pointwise : bool
            As in `to_old`.

        Returns
        -------
        Readout or None
        """
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Value | Slope):
            return Readout.of(port) - self._subtracted(port, pointwise)
        pull_back = self.operator.pull_back_pointwise if pointwise else self.operator.pull_back
        return self._integral(pull_back(tail_from(port.profile, self.pde.start)))

    def port_to_new(self, port: OutputPort) -> Readout | None:
        """Return what a port reads of x, through the inverse of the Volterra operator.

        Parameters
        ----------
        port : output port
            A port of the old graph.

        Returns
        -------
        Readout or None
        """
        if port.block.name != self.pde.name:
            return None
        if isinstance(port, Value | Slope):
            return Readout.of(port) + self.to_new(self._subtracted(port, pointwise=False))
        weight = tail_from(port.profile, self.pde.start)
        return self._integral(self.operator.pull_back(weight, inverse=True))

    def carry_equations(self, equations: Equations) -> Equations:
        """Give the PDE its new reaction and boundary conditions, and transform its sources.

        Parameters
        ----------
        equations : Equations
            Those of the old graph.

        Returns
        -------
        Equations
        """
        form = StrongForm(equations.block(self.pde.name))
        pde = _with_reaction(form.block, self.reaction, self.pde.symbol)

        def transformed(profile: Profile) -> Profile:
            rate = tail_from(form.per_mass(profile), pde.start)
            return self._as_source(form, self.operator.apply(rate))

        added = self._left_end_terms(form, equations) + carried_loads(self, form)
        carried = carry_boundaries(self, equations, pde)
        return with_sources(carried, pde, transformed).edited(add=added)

    def _as_source(self, form: StrongForm, rate: Profile) -> Profile:
        """Return the source that adds a profile of the kernel's to x_t."""
        return form.mass @ starting_at(rate, self.pde.start, self.pde.length)

    def _left_end_terms(self, form: StrongForm, equations: Equations) -> list[Write]:
        """Return what integrating K x_t by parts leaves at the left end, with its error bound.

        The test function is F = K / (mass W), and the terms are F (flux + W drift x - load) and
        -F_s (spread x + load on the slope).
        """
        pde, start = form.block, form.block.start
        value, slope = Readout.of(pde.at(start)), Readout.of(pde.slope(start))
        spread, carried = (
            form.spread(start),
            form.carried(start) + (form.weight @ form.drift)(start),
        )
        terms = {"value": spread @ slope + carried @ value, "slope": -spread @ value}
        for load, amount in all_loads(equations, form):
            if load.z not in form.ends:
                raise DesignError(
                    f"Block '{pde.name}' has a point source at z = {load.z:g}, which a Volterra "
                    "change cannot rewrite; give it a profile."
                )
            if load.z == start:
                terms[load.test] -= amount
        if form.is_centre(start):
            return []

        # F is G, which the kernel holds, times this ratio.
        inverse = form.per_weight(form.per_mass(constant(np.eye(pde.size), pde.length)))
        scale = self.kernel.diffusion
        ratio = inverse.diagonal(start) / scale.diagonal(0.0)
        ratio_slope = inverse.derivative().diagonal(start) - ratio * scale.derivative().diagonal(
            0.0
        )
        on_G = np.diag(ratio) @ terms["value"]
        on_G += np.diag(ratio_slope / scale.diagonal(0.0)) @ terms["slope"]
        on_G_s = np.diag(ratio) @ terms["slope"]

        noise = self._noise * ratio
        bound = noise_only(value, noise @ (abs(spread) / pde.length + abs(carried)))
        bound += noise_only(slope, noise @ abs(spread))
        free = equations.trace(pde, start)
        uniform = constant(np.eye(pde.size), scale.length)
        sources = [
            (self.kernel.bottom(), equations.resolve(on_G)),
            (self.kernel.bottom("s"), equations.resolve(on_G_s)),
            (uniform, terms_where(bound, lambda term: free.gain(term.port).any())),
        ]
        return [(pde.source(self._as_source(form, profile)), fed) for profile, fed in sources]


def _from_formula(kernel: KernelFunction, pde: DistributedBlock) -> SectorKernel:
    """Return a user's kernel as polynomials; for the paper's PDE, those of K Lambda(s)."""
    start = pde.start
    scale = constant(np.eye(pde.size), pde.length - start)
    if isinstance(pde, ParabolicPDE) and not start and pde.diffuses.all():
        scale = pde.diffusion if has_unit_capacity(pde) and not has_interfaces(pde) else scale
    return smooth_kernel(lambda z, s: kernel(start + z, start + s), scale)


def _with_reaction(pde: DistributedBlock, reaction: Profile, symbol: str) -> DistributedBlock:
    """Return a block with another coefficient of x itself."""
    if isinstance(pde, ParabolicPDE):
        return with_fields(pde, reaction=reaction, symbol=symbol)
    if isinstance(pde, TransportPDE):
        return with_fields(pipe_with(pde, velocity_of(pde), reaction), symbol=symbol)
    terms = terms_of_block(pde)
    integrals = [term for term in terms.integrals if "slope" in (term.test, term.trial)]
    terms = replace(terms, integrals=[*integrals, IntegralTerm(reaction, "value", "value")])
    return RecordedBlock(pde.name, terms, pde.describe(), symbol=symbol)
