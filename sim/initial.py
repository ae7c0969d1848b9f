"""The state from which a simulation, or the search for a steady state, starts."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from ..blocks.distributed.coefficients import Coefficient, as_state_profile
from ..blocks.lumped.timing import Delay
from ..errors import ModelError
from ..graph.graph import blocks_of
from ..numerics.arrays import Array
from ..support.names import unknown_name
from .model import Model
from .resolution import check_initial
from .results.states import States, as_initial
from .stepping.history import Past

InitialState: TypeAlias = Mapping[str, Coefficient] | States
"""States by block name, a steady state, or a response to go on from."""


def initial_state(model: Model, initial: InitialState | None) -> tuple[Array, dict[str, Past]]:
    """Return X, and the past of each dead time, for values by block name; the rest is zero."""
    if isinstance(initial, States):
        initial = as_initial(initial)
    if not isinstance(initial, Mapping | None):
        raise ModelError('initial must map the names of blocks to states, as in {"rod": 1.0}.')
    X, past = np.zeros(model.size), {}
    delays = {delay.name: delay for delay in blocks_of(model.graph, Delay)}
    stateful = [name for name, part in model.parts.items() if part.size]
    for name, value in (initial or {}).items():
        if name in delays:
            past[name] = value if isinstance(value, Past) else Past(delays[name], value)
        elif name not in stateful:
            raise ModelError(unknown_name("block with a state named", name, [*stateful, *delays]))
        elif part := model.fields.get(name):
            profile = as_state_profile(part.block, value)
            X[model.states[name]] = part.project(profile)
            check_initial(part, profile, X[model.states[name]])
        else:
            X[model.states[name]] = model.parts[name].project(value)
    return X, past
