"""The step that yields the control law when the input acts through an ODE."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ....blocks.ports import Integral
from ....graph.collect import simplified
from ....graph.graph import CouplingGraph
from ....graph.readout import Readout, differentiated, terms_where
from ....numerics.arrays import Array
from ....numerics.functions.profile import constant
from ....support.breakdown import designing
from ...assignment import Assignment
from ...changes.change import Change, Composition
from ...changes.lumped import Feedback
from ...changes.shift import Shift
from ...gain_rules import GainRule
from ...step import Condition, Step, terms_of
from ..roles import Roles
from ..targets import current_mu, target_spectrum
from .law_step import LawStep, outside
from .zero_dynamics import ACCURACY, check_zeros, decouple_internal


@dataclass(frozen=True)
class ActuatorDecoupling(LawStep):
    """Give the near ODE its `poles`, and cut every coupling into it, through

        w~11 = w11 - Gamma1 w0 - int Sigma1 e - Sigma0 e(1)     (all that drives the boundary)
        w~12 = w12 - Gamma2 w0 - int Sigma2 e                   (the internal states)

    and the law for which w~11' = -K11 w~11 - K12 w~12. `poles` may be a GivenGain
    ([K11, K12]) or an LQR, and are chosen if left out.
    Results: these seven gains, F21_tilde, and F1_tilde, the ODE's new matrix.
    """

    @designing()
    def apply(self, graph: CouplingGraph) -> Step:
        """Solve for the decoupling, place the poles and rewrite the graph."""
        roles = self._roles(graph)
        pde, signal, old = roles.pde, roles.signal, roles.equations
        if roles.is_direct:
            found = f"'{signal.name}' meets the boundary directly"
            raise roles.missing(
                f"an ODE between '{signal.name}' and the PDE", found, "Use BoundaryFeedback."
            )
        near = roles.near
        chains, inside, mixing = self._places(roles)
        F, B, _ = roles.near_system()
        pick, state = np.eye(len(F)), Readout.of(near.state)
        first, last = [chain[0] for chain in chains], [chain[-1] for chain in chains]
        conditions = check_zeros(roles, roles.zeros(), target_spectrum(pde, current_mu(roles)))

        rest = mixing @ outside(old.into(pde.right), near.name)
        drive = pick[inside] @ outside(old.into(near.rate), near.name, signal.name)
        results: dict[str, Any] = self._boundary_gains(roles, -rest)
        changes: list[Change] = []
        if inside:
            internal = decouple_internal(
                roles, old, F[np.ix_(inside, inside)], drive - F[np.ix_(inside, first)] @ rest
            )
            results |= {"Sigma2": internal.Sigma2, "Gamma2": internal.Gamma2}
            changes.append(Shift(near.rate, pick[inside].T @ internal.readout, tolerance=ACCURACY))
        equations = Composition(tuple(changes))._apply(old)
        rate = equations.into(near.rate)
        F = simplified(terms_where(rate, lambda term: term.port.key == near.state.key)).gain(
            near.state
        )
        assignment, checked = self._assign_chains(roles, F, B, last)

        link = mixing @ equations.constrained(pde, pde.length) - pick[first] @ state
        others = outside(rate, near.name, signal.name)
        added = self._along_chains(chains, link, others)
        cancel = np.linalg.solve(B[last], pick[last]) @ (others + differentiated(added))
        law = (
            -assignment.gain @ (state + added) - cancel + np.linalg.solve(B[last], F[last]) @ added
        )
        shift = outside(equations.resolve(-added), near.name)
        changes += [
            Feedback._from_boundary(signal, law, equations),
            Shift(near.rate, shift, expand=False, symbol=r"\tilde{w}_1"),
        ]

        closed = F - B @ assignment.gain
        outer = [k for chain in chains for k in chain]
        results |= {
            "K11": -closed[np.ix_(last, sorted(outer))],
            "K12": -closed[np.ix_(last, inside)],
            "F21_tilde": closed[np.ix_(inside, first)],
            "F1_tilde": closed,
        }
        return Step(
            self.name,
            graph,
            Composition(tuple(changes)),
            results,
            assigned={near.name: assignment.eigenvalues},
            conditions=conditions + checked,
        )

    def _assign_chains(
        self, roles: Roles, F: Array, B: Array, last: list[int]
    ) -> tuple[Assignment, list[Condition]]:
        """Return the gain on u. A rule's gain is the paper's, which sets the last rows outright."""
        if not isinstance(self.poles, GainRule):
            return self._stabilise(roles, F, B)
        rows = np.eye(len(F))[:, last]
        assignment, conditions = self._stabilise(roles, F - rows @ F[last], rows)
        return replace(
            assignment, gain=np.linalg.solve(B[last], assignment.gain + F[last])
        ), conditions

    def _places(self, roles: Roles) -> tuple[list[list[int]], list[int], Array]:
        """Return the states of each output's chain, the internal ones, and the mixing."""
        form, (F, B, _) = roles.near_form(), roles.near_system()
        rows = form.T[: len(F) - len(form.internal)]
        places = abs(rows).argmax(axis=1)
        chains = [[int(places[k]) for k in chain] for chain in form.chains]
        inside = [k for k in range(len(F)) if k not in places]
        higher = [k for chain in chains for k in chain[1:]]
        unit_rows = np.allclose(rows, np.eye(len(F))[places], atol=1e-8)
        if not unit_rows or B[inside].any() or F[np.ix_(inside, higher)].any():
            raise roles.missing(
                f"block '{roles.near.name}' in its decoupling form",
                "found it in other coordinates",
                f"Put {terms_of(self).form_step} before it.",
            )
        return chains, inside, form.mixing

    @staticmethod
    def _along_chains(chains: list[list[int]], link: Readout, others: Readout) -> Readout:
        """Return what to add to the state so that each chain differentiates the boundary input."""
        size = others.size
        pick = np.eye(size)
        added = level = pick[[chain[0] for chain in chains]].T @ link
        for depth in range(1, max(map(len, chains))):
            up = sum(np.outer(pick[c[depth]], pick[c[depth - 1]]) for c in chains if depth < len(c))
            level = np.asarray(up) @ (differentiated(level) + others)
            added += level
        return added

    @staticmethod
    def _boundary_gains(roles: Roles, subtracted: Readout) -> dict[str, Any]:
        pde = roles.pde
        weights = (t.gain @ t.port.profile for t in subtracted if isinstance(t.port, Integral))
        gains = {
            "Sigma0": subtracted.gain(pde.at(pde.length)),
            "Sigma1": sum(weights, constant(np.zeros((pde.size, pde.size)), pde.length)),
        }
        return gains | ({"Gamma1": subtracted.gain(roles.far.state)} if roles.has_far else {})
