"""What a feedback step calls things, and what its dual, an observer step, calls them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Words:
    """The near ODE lies between the signal and the PDE; the far ODE is at the other end."""

    signal: str
    cannot: str
    stabilisable: str
    line: str
    near_end: str
    far_end: str
    far_pair: str
    far_matrix: str
    far_assumption: str
    near_product: str
    near_assumption: str
    near_matrices: str
    zero_matrix: str
    far_lemma: str
    target_lemma: str
    reach_lemma: str
    theorem: str
    kernel_step: str
    far_step: str
    form_step: str
    unreached: str


FEEDBACK = Words(
    signal="input",
    cannot="The input cannot move",
    stabilisable="stabilisable",
    line="row",
    near_end="right",
    far_end="left",
    far_pair="(F0, B0)",
    far_matrix="B0",
    far_assumption="Assumption A1",
    near_product="C1 B",
    near_assumption="Assumption A3",
    near_matrices="B and C1",
    zero_matrix="F22",
    far_lemma="Lemma 2",
    target_lemma="Lemma 2",
    reach_lemma="Lemma 3",
    theorem="Theorem 1",
    kernel_step="Backstepping",
    far_step="SensorDecoupling",
    form_step="ActuatorNormalForm",
    unreached="Let it drive the PDE at one end, directly or through ODEs.",
)

OBSERVER = Words(
    signal="output",
    cannot="The output cannot see",
    stabilisable="detectable",
    line="column",
    near_end="left",
    far_end="right",
    far_pair="(C1, F1)",
    far_matrix="C1",
    far_assumption="Assumption A2",
    near_product="C B0",
    near_assumption="Assumption A4",
    near_matrices="B0 and C",
    zero_matrix="F11",
    far_lemma="Lemma 4",
    target_lemma="Lemma 5",
    reach_lemma="Lemma 6",
    theorem="Theorem 2",
    kernel_step="ObserverBackstepping",
    far_step="ObserverActuatorDecoupling",
    form_step="SensorNormalForm",
    unreached="Let it read the PDE at one end, directly or through ODEs.",
)
