"""The paper's own compensator, which is fed y' as well as y."""

from ...controllers.compensator import Compensator
from ...errors import DesignError
from ...graph.readout import terms_of_order
from ...transforms.response_mapping import mirrored
from ..halves.chain_half import ChainHalf
from ..halves.pair import Pair
from ..tuning.youla import Family, constant_filter


def compensator_with_derivative(family: Family, pair: Pair, resolution: int) -> Compensator:
    """Return the law u = k0 X + k1 X' on the estimate X of an observer that is fed y'."""
    feedback, observer = pair.feedback, pair.observer
    if not isinstance(feedback, ChainHalf) or not isinstance(observer, ChainHalf):
        raise DesignError("`use_derivative` needs a feedback and an observer from pipelines.")
    law, dual_law = feedback.form.law_on_models(), observer.form.law_on_models()
    has_higher_derivative = any(term.derivative > 1 for term in (*law, *dual_law))
    if has_higher_derivative or (family.C @ family.B).any():  # or u enters y' directly
        raise DesignError(
            "For this plant, the paper's law would need more than y'. Use the default."
        )
    model, dual_model = (
        feedback.form.closed_model(resolution),
        observer.form.closed_model(resolution),
    )
    k0 = model.read(terms_of_order(law, 0))[0]
    k1 = model.read(terms_of_order(law, 1))[0]
    l1 = -mirrored(model, dual_model, dual_model.read(terms_of_order(dual_law, 1))[0])
    return family.realise(constant_filter(k0 @ l1 + k1 @ family.L), pair.plant.names, k1 @ l1)
