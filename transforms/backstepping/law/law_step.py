"""What the steps that yield a control law have in common."""

from dataclasses import dataclass, replace

import numpy as np

from ....graph.graph import CouplingGraph
from ....graph.readout import Readout, sum_of, terms_where
from ....numerics.arrays import Array, format_number
from ...assignment import Assignment, PoleStep, assign
from ...step import Condition, terms_of
from ..roles import Roles
from ..targets import check_theorem, current_mu, pole_rate, target_spectrum


def outside(readout: Readout, *names: str) -> Readout:
    """Return the terms of `readout` that read none of the named blocks."""
    return terms_where(readout, lambda term: term.port.block.name not in names)


@dataclass(frozen=True)
class LawStep(PoleStep):
    """A step at the input's end, which gives the near ODE its poles."""

    def _roles(self, graph: CouplingGraph) -> Roles:
        """Find the blocks, and make sure that only the right boundary drives the rest."""
        roles = Roles.find(self, graph)
        pde, words, equations = roles.pde, terms_of(self), roles.equations
        current_mu(roles)
        roles.require_only(
            sum_of(0, [equations.into(pde.left), *(fed for _, fed in equations.sources(pde))]),
            [pde.at(0), pde.slope(0)],
            f"'{pde.name}' to be coupled both ways only at its {words.near_end} end",
            f"Put {words.far_step} before it." if roles.has_far else "",
        )
        return roles

    def _stabilise(self, roles: Roles, F: Array, B: Array) -> tuple[Assignment, list[Condition]]:
        words, name, mu = terms_of(self), roles.near.name, current_mu(roles)

        def explain(mode: complex, state: int) -> str:
            return (
                f"{words.reach_lemma} fails. {words.cannot} the mode at {format_number(mode)} of "
                f"block '{name}', so the plant is not {words.stabilisable}. That mode is also a "
                f"zero of the block; check {words.near_matrices}."
            )

        target = target_spectrum(roles.pde, mu)
        far = np.linalg.eigvals(roles.matrix(roles.far)) if roles.has_far else np.zeros(0)
        avoid = np.concatenate([target, far])
        result = assign(
            F,
            B,
            self.poles,
            name=name,
            rate=pole_rate(self.decay_rate, mu, target),
            avoid=avoid,
            explain=explain,
            words=words,
        )
        statement = f"'{name}' is {words.stabilisable} once it is decoupled.{result.remark()}"
        theorem = check_theorem(roles, name, result.eigenvalues, target)
        reached = Condition(words.reach_lemma, statement, notable=bool(result.remark()))
        promised = result.promised(target[roles.pde.size + 1])
        return replace(result, eigenvalues=promised), [reached, theorem]
