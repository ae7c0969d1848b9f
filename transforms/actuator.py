"""The steps at the end where the input acts. The last of them yields the control law."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..blocks.ports import Integral
from ..graph.collect import simplified
from ..graph.coupling import Readout
from ..graph.equations import Equations
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array, format_number
from ..numerics.profile import constant
from .assignment import Assignment, PoleStep, assign
from .changes.change import Change, Composition
from .changes.lumped import Feedback, Similarity
from .changes.shift import Shift
from .gain_rules import GainRule
from .internal import ACCURACY, check_zeros, decouple_internal
from .roles import Roles
from .step import Condition, Step, Transformation
from .targets import check_theorem, current_mu, pole_rate, target_spectrum


@dataclass(frozen=True)
class ActuatorNormalForm(Transformation):
    """Put the near ODE into its decoupling form, w1_bar = T w1 with T = [C1; T1] and T1 B = 0.

    For a higher relative degree, the derivatives of C1 w1 follow it in T.
    Results: T, relative_degree, and the blocks F11, F12, F21, F22 of T F1 T^-1.
    """

    _internal_first = False

    def apply(self, graph: CouplingGraph) -> Step:
        """Find T and rewrite the graph."""
        roles = Roles.find(self, graph)
        form, near, words = roles.near_form(), roles.near, self._words
        F = form.T @ roles.matrix(near) @ np.linalg.inv(form.T)
        k, degrees = len(F) - len(form.internal), tuple(map(len, form.chains))
        T = np.roll(form.T, -k, axis=0) if self._internal_first else form.T
        results = {"T": T, "relative_degree": degrees}
        results |= {"F11": F[:k, :k], "F12": F[:k, k:], "F21": F[k:, :k], "F22": F[k:, k:]}
        statement = f"{words.near_product} of '{near.name}' is invertible."
        if max(degrees) > 1:
            statement = f"'{near.name}' has the relative degree {', '.join(map(str, degrees))}."
        change = Similarity(near, T, symbol=r"\bar{w}_1")
        return Step(
            self.name,
            graph,
            change,
            results,
            conditions=[Condition(words.near_assumption, statement)],
        )


def _outside(readout: Readout, *names: str) -> Readout:
    return readout._where(lambda term: term.port.block.name not in names)


@dataclass(frozen=True)
class _LawStep(PoleStep):
    """What the two steps that yield a control law have in common."""

    def _roles(self, graph: CouplingGraph) -> Roles:
        """Find the blocks, and make sure that only the right boundary drives the rest."""
        roles = Roles.find(self, graph)
        pde, words, equations = roles.pde, self._words, roles.equations
        current_mu(roles)
        roles.require_only(
            Readout._total(
                0, [equations.into(pde.left), *(fed for _, fed in equations.sources(pde))]
            ),
            [pde.at(0), pde.slope(0)],
            f"'{pde.name}' to be coupled both ways only at its {words.near_end} end",
            f"Put {words.far_step} before it." if roles.has_far else "",
        )
        return roles

    def _stabilise(self, roles: Roles, F: Array, B: Array) -> tuple[Assignment, list[Condition]]:
        words, name, mu = self._words, roles.near.name, current_mu(roles)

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


@dataclass(frozen=True)
class ActuatorDecoupling(_LawStep):
    """Give the near ODE its `poles`, and cut every coupling into it, through

        w~11 = w11 - Gamma1 w0 - int Sigma1 e - Sigma0 e(1)     (all that drives the boundary)
        w~12 = w12 - Gamma2 w0 - int Sigma2 e                   (the internal states)

    and the law for which w~11' = -K11 w~11 - K12 w~12. `poles` may be a GivenGain
    ([K11, K12]) or an LQR, and are chosen if left out.
    Results: these seven gains, F21_tilde, and F1_tilde, the ODE's new matrix.
    """

    def apply(self, graph: CouplingGraph) -> Step:
        """Solve for the decoupling, place the poles and rewrite the graph."""
        roles = self._roles(graph)
        pde, near, signal, old = roles.pde, roles.near, roles.signal, roles.equations
        if roles.is_direct:
            found = f"'{signal.name}' meets the boundary directly"
            raise roles.missing(
                f"an ODE between '{signal.name}' and the PDE", found, "Use BoundaryFeedback."
            )
        chains, inside, mixing = self._places(roles)
        F, B, _ = roles.near_system()
        pick, state = np.eye(len(F)), Readout.of(near.state)
        first, last = [chain[0] for chain in chains], [chain[-1] for chain in chains]
        conditions = check_zeros(roles, roles.zeros(), target_spectrum(pde, current_mu(roles)))

        rest = mixing @ _outside(old.into(pde.right), near.name)
        drive = pick[inside] @ _outside(old.into(near.rate), near.name, signal.name)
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
        F = simplified(rate._where(lambda term: term.port.key == near.state.key)).gain(near.state)
        assignment, checked = self._assign_chains(roles, F, B, last)

        link = mixing @ equations.constrained(pde, pde.length) - pick[first] @ state
        others = _outside(rate, near.name, signal.name)
        added = self._along_chains(chains, link, others)
        cancel = np.linalg.solve(B[last], pick[last]) @ (others + added._differentiated())
        law = (
            -assignment.gain @ (state + added) - cancel + np.linalg.solve(B[last], F[last]) @ added
        )
        shift = _outside(equations.resolve(-added), near.name)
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
                f"Put {self._words.form_step} before it.",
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
            level = np.asarray(up) @ (level._differentiated() + others)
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


@dataclass(frozen=True)
class BoundaryFeedback(_LawStep):
    """The law for an input that enters the boundary condition itself: it cancels all else there.

    If there is also an ODE at that end, as for an actuator with feedthrough, it is decoupled by
    w~1 = w1 - Gamma2 w0 - int Sigma2 e and given its `poles` by the boundary input -K12 w~1.
    """

    def apply(self, graph: CouplingGraph) -> Step:
        """Find the law and rewrite the graph."""
        roles = self._roles(graph)
        pde, signal = roles.pde, roles.signal
        direct = roles.equations.into(pde.right).gain(signal.output)
        if np.linalg.matrix_rank(direct) < pde.size:
            raise roles.missing(
                f"'{signal.name}' to meet every component at the "
                f"{self._words.near_end} end directly",
                f"found a gain of rank {np.linalg.matrix_rank(direct)}",
            )
        boundary = np.linalg.inv(direct) @ roles.equations.constrained(pde, pde.length)
        change: Change = Feedback._from_boundary(
            signal, Readout.of(signal.output) - boundary, roles.equations
        )
        if not roles.has_near:
            return Step(self.name, graph, change)
        return self._with_ode(roles, change, change._apply(roles.equations), direct)

    def _with_ode(self, roles: Roles, change: Change, equations: Equations, direct: Array) -> Step:
        near, signal = roles.near, roles.signal
        conditions = check_zeros(
            roles, roles.zeros(), target_spectrum(roles.pde, current_mu(roles))
        )
        rate = equations.into(near.rate)
        F = rate.gain(near.state)
        internal = decouple_internal(roles, equations, F, _outside(rate, near.name, signal.name))
        shift = Shift(near.rate, internal.readout, tolerance=ACCURACY, symbol=r"\tilde{w}_1")
        B = simplified(shift._apply(equations).into(near.rate)).gain(signal.output)
        assignment, checked = self._stabilise(roles, F, B)
        results = {"Sigma2": internal.Sigma2, "Gamma2": internal.Gamma2}
        results |= {"K12": direct @ assignment.gain, "F1_tilde": F - B @ assignment.gain}
        return Step(
            self.name,
            roles.graph,
            Composition(
                (change, shift, Feedback(signal, -assignment.gain @ Readout.of(near.state)))
            ),
            results,
            assigned={near.name: assignment.eigenvalues},
            conditions=conditions + checked,
        )
