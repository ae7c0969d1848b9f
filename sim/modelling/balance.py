"""A model as mass(X) X' + amounts(X)' = load(X), which needs no capacity to be positive."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...blocks.distributed.forms.enthalpy import Amounts, NodalEnthalpy
from ...numerics.arrays import Array, Matrix
from ...numerics.linalg.assembly import Assembly
from .dynamics import Dynamics


class Balance:
    """A PDE with an enthalpy has amounts and no mass. Every other block has a mass alone.

    `nodal` has the enthalpies that lie on finite elements, by the block's name.
    """

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics, self._model = dynamics, dynamics.model
        enthalpies = dynamics.enthalpies.items()
        self.nodal = {name: own for name, own in enthalpies if isinstance(own, NodalEnthalpy)}
        self._has_unit_mass = np.ones(self._model.size)
        for name in dynamics.storing:
            self._has_unit_mass[self._model.states[name]] = 0

    @cached_property
    def _unit_mass(self) -> Matrix:
        return sparse.diags_array(self._has_unit_mass, format="csr")

    def imbalance(self, t: float, X: Array, known: Array, rate: Array) -> Array:
        """Return load - mass X'."""
        dynamics = self._dynamics
        load, w = dynamics.load(t, X, known)
        for name, terms in dynamics.capacities.items():
            own = self._model.states[name]
            load[own] -= terms.stored(t, X[own], dynamics.field_input(name, X, w), rate[own])
        return np.asarray(load - self._has_unit_mass * rate)

    def amounts(self, X: Array) -> Amounts:
        """Return what the enthalpies store, which is zero for all other states."""
        values, slopes = np.zeros(len(X)), np.zeros(len(X))
        for name, enthalpy in self._dynamics.enthalpies.items():
            own = self._model.states[name]
            values[own], slopes[own] = enthalpy.amounts(X[own])
        return Amounts(values, slopes)

    def held_back(
        self, start: Array, X: Array, excess: Array, stiffness: Array, wanted: Array
    ) -> Array:
        """Return X after `NodalEnthalpy.held_back` in each block."""
        X = X.copy()
        for name, enthalpy in self.nodal.items():
            own = self._model.states[name]
            if excess[own].any():
                X[own] = enthalpy.held_back(
                    *(a[own] for a in (start, X, excess, stiffness, wanted))
                )
        return X

    def slopes(
        self, t: float, X: Array, known: Array, rate: Array
    ) -> tuple[Matrix, Matrix | None, Matrix]:
        """Return the mass, any derivative of the amounts beyond their slopes, and the load's."""
        dynamics, model = self._dynamics, self._model
        w = dynamics.complete(t, X, known)
        mass, by_others = Assembly(len(X), len(X)), Assembly(len(X), len(X))
        mass.add(0, 0, self._unit_mass)
        for name, terms in dynamics.capacities.items():
            own = model.states[name]
            capacity = terms.capacity(t, X[own], dynamics.field_input(name, X, w))
            mass.add(own.start, own.start, terms.mass(capacity))
        has_others = False
        for name, enthalpy in dynamics.enthalpies.items():
            own = model.states[name]
            matrix = enthalpy.by_others(X[own])
            if matrix is not None:
                by_others.add(own.start, own.start, matrix)
                has_others = True
        others = by_others.build(model.is_sparse) if has_others else None
        return mass.build(model.is_sparse), others, dynamics.load_slopes(t, X, known, rate)

    def without_capacity(self, t: float, X: Array, known: Array) -> list[str]:
        """Return the blocks whose capacity is zero somewhere."""
        dynamics, states = self._dynamics, self._model.states
        w = dynamics.complete(t, X, known)
        return [
            name
            for name, terms in dynamics.storing.items()
            if not terms.capacity(t, X[states[name]], dynamics.field_input(name, X, w)).all()
        ]
