"""What a feedback step calls things, and what its dual, an observer step, calls them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MessageTerms:
    """The words that differ between a message of the feedback and the same one of the observer.

    An observer step is a feedback step on the dual graph, but its messages must speak of the
    user's own graph. The near ODE lies between the signal and the PDE, and the far ODE is at the
    PDE's other end. The symbols and the numbers are those of the paper.

    Attributes
    ----------
    signal : str
        The kind of signal that the step designs for.
    enter : str
        What the components of a transport PDE do that need one signal each.
    cannot_reach : str
        The start of a sentence on a mode that the signal does not reach.
    stabilisable : str
        What a system is called if the signal reaches all its unstable modes.
    row_or_column : str
        The part of `far_matrix` that belongs to one state.
    near_end, far_end : str
        The ends of the PDE at which the two ODEs are.
    far_pair, far_matrix : str
        The far ODE's pair of matrices, and the one of them that couples it with the PDE.
    far_assumption : str
        The assumption that this pair is stabilisable.
    near_matrices, near_product : str
        The near ODE's input and output matrices, and their product.
    near_assumption : str
        The assumption that this product is invertible.
    zero_dynamics_matrix : str
        The matrix whose eigenvalues are the near ODE's zeros.
    lemma_on_far_poles, lemma_on_target : str
        The lemmas that need these zeros to differ from the eigenvalues of the far ODE, and from
        those of the target PDE.
    lemma_on_near_modes : str
        The lemma that the near ODE is stabilisable once it is decoupled.
    theorem : str
        The theorem that needs the ODEs' poles to differ from the target PDE's eigenvalues.
    kernel_step, far_decoupling_step, normal_form_step : str
        The classes that a message may tell the user to add to a pipeline.
    advice_to_connect : str
        What to do if the signal does not meet the PDE at exactly one end.
    """

    signal: str
    enter: str
    cannot_reach: str
    stabilisable: str
    row_or_column: str
    near_end: str
    far_end: str
    far_pair: str
    far_matrix: str
    far_assumption: str
    near_matrices: str
    near_product: str
    near_assumption: str
    zero_dynamics_matrix: str
    lemma_on_far_poles: str
    lemma_on_target: str
    lemma_on_near_modes: str
    theorem: str
    kernel_step: str
    far_decoupling_step: str
    normal_form_step: str
    advice_to_connect: str


FEEDBACK = MessageTerms(
    signal="input",
    enter="enter",
    cannot_reach="The input cannot move",
    stabilisable="stabilisable",
    row_or_column="row",
    near_end="right",
    far_end="left",
    far_pair="(F0, B0)",
    far_matrix="B0",
    far_assumption="Assumption A1",
    near_matrices="B and C1",
    near_product="C1 B",
    near_assumption="Assumption A3",
    zero_dynamics_matrix="F22",
    lemma_on_far_poles="Lemma 2",
    lemma_on_target="Lemma 2",
    lemma_on_near_modes="Lemma 3",
    theorem="Theorem 1",
    kernel_step="Backstepping",
    far_decoupling_step="SensorDecoupling",
    normal_form_step="ActuatorNormalForm",
    advice_to_connect="Let it drive the PDE at one end, directly or through ODEs.",
)

OBSERVER = MessageTerms(
    signal="output",
    enter="leave",
    cannot_reach="The output cannot see",
    stabilisable="detectable",
    row_or_column="column",
    near_end="left",
    far_end="right",
    far_pair="(C1, F1)",
    far_matrix="C1",
    far_assumption="Assumption A2",
    near_matrices="B0 and C",
    near_product="C B0",
    near_assumption="Assumption A4",
    zero_dynamics_matrix="F11",
    lemma_on_far_poles="Lemma 4",
    lemma_on_target="Lemma 5",
    lemma_on_near_modes="Lemma 6",
    theorem="Theorem 2",
    kernel_step="ObserverBackstepping",
    far_decoupling_step="ObserverActuatorDecoupling",
    normal_form_step="SensorNormalForm",
    advice_to_connect="Let it read the PDE at one end, directly or through ODEs.",
)
