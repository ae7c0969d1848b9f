"""A design's observer as a sampled filter."""

import numpy as np

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...graph.graph import blocks_of
from ...numerics.arrays import Array
from ...numerics.functions.legendre_basis import LegendreBasis
from ...numerics.linalg.assembly import dense
from ...sim.accuracy.first_bases import fitted_basis
from ...sim.modelling.model import Model
from ...sim.stepping.exponential.transitions import RAMP, transition
from ...transforms.backstepping.restating import restated
from ...transforms.polynomial_model import polynomial_model
from ..halves.chain_half import Observer
from ..halves.half_design import HalfDesign, checked_gain
from .filters import Filter
from .request import Request


def _model_and_gain(request: Request, half: HalfDesign, resolution: int) -> tuple[Model, Array]:
    """Return a model of the whole plant, and L on it. Blocks that only watch have no gain."""
    own, graph = half.model(resolution), request.graph()
    if isinstance(half, Observer) and not half.form.shapes:
        model = polynomial_model(restated(graph).graph, resolution)
    else:
        pdes = [block.name for block in blocks_of(graph, DistributedBlock)]
        bases = {name: fitted_basis(graph, name, LegendreBasis, resolution) for name in pdes}
        model = Model(graph, bases | own.discretisation.bases)
    gain = checked_gain(half, own)
    L = np.zeros((model.size, gain.shape[1]))
    for name, rows in own.states.items():
        if rows.stop > rows.start:
            L[model.states[name]] = gain[rows]
    return model, L


def observer_filter(request: Request, half: HalfDesign, resolution: int, period: float) -> Filter:
    """Return the observer for a y that is straight between samples. It keeps its eigenvalues.

    An observer that injects at a boundary has a spike there, for as long as y differs from what it
    expects. So the outputs are what the plant's own equation makes of its state in one period.
    """
    model, L = _model_and_gain(request, half, resolution)
    known, count = model.columns(request.known), L.shape[1]
    C, D = model.read_signals([*request.measured, *request.estimated])
    A, B, D = dense(model.A), model.B[:, known], D[:, known]
    Phi, by_series = transition(A - L @ C[:count], np.hstack([L, B - L @ D[:count]]), period, 2)
    constant, linear = np.hsplit(by_series, 2)
    # The state xi is the observer's, less what the newest y has added to it.
    newest = (RAMP[0] * constant + RAMP[1] * linear) * (np.arange(constant.shape[1]) < count)
    flow, driven = transition(A, B, period)
    before_y = [(0, 0), (count, 0)]
    # The outputs for the next sample are further states.
    return Filter(
        np.pad(np.vstack([Phi, C @ flow]), [(0, 0), (0, len(C))]),
        np.vstack(
            [Phi @ newest + constant - newest, C @ (flow @ newest + np.pad(driven, before_y))]
        ),
        np.eye(len(C), len(A) + len(C), len(A)),
        np.pad(D, before_y),
    )
