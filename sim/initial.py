"""The state from which a simulation, or the search for a steady state, starts."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from ..blocks.block import Block, LumpedBlock
from ..blocks.distributed.forms.coefficients import Coefficient, as_state_profile
from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..blocks.lumped.timing import Delay
from ..errors import ModelError, expect
from ..graph.graph import CouplingGraph
from ..numerics.arrays import Array
from ..numerics.functions.profile import Profile
from ..numerics.functions.profile_jumps import ramped
from ..support.names import unknown_name
from .modelling.dynamics import dynamics_of
from .modelling.model import Model
from .results.states import States, as_initial
from .stepping.history import Past

InitialState: TypeAlias = Mapping[str, Coefficient] | States
"""States by block name, a steady state, or a response to go on from."""


class Start:
    """An initial state, checked against a graph and ready for any model of it."""

    def __init__(self, graph: CouplingGraph, initial: InitialState | None) -> None:
        expect(graph, CouplingGraph, "a CouplingGraph, such as a plant or design.closed_loop")
        self._is_result = isinstance(initial, States)
        self.bases = initial.resolution.bases if isinstance(initial, States) else {}
        if isinstance(initial, States):
            initial = as_initial(initial)
        if not isinstance(initial, Mapping | None):
            raise ModelError('initial must map the names of blocks to states, as in {"rod": 1.0}.')
        self.profiles: dict[str, Profile] = {}
        self.pasts: dict[str, Past] = {}
        self._vectors: dict[str, Any] = {}
        for name, value in (initial or {}).items():
            block = graph.blocks.get(name)
            if isinstance(block, Delay):
                self.pasts[name] = value if isinstance(value, Past) else Past(block, value)
            elif isinstance(block, DistributedBlock):
                self.profiles[name] = ramped(as_state_profile(block, value), block.start)
            elif block is not None and _has_state(block):
                self._vectors[name] = value
            else:
                names = [name for name, block in graph.blocks.items() if _has_state(block)]
                raise ModelError(unknown_name("block with a state named", name, names))

    def on(self, model: Model) -> Array:
        """Return X. What was not given is zero."""
        X = np.zeros(model.size)
        for name, value in (self._vectors | self.profiles).items():
            X[model.states[name]] = model.parts[name].project(value)
        for name, enthalpy in () if self._is_result else dynamics_of(model).enthalpies.items():
            enthalpy.refuse_start_on_jump(X[model.states[name]])
        return X


def _has_state(block: Block) -> bool:
    return not isinstance(block, LumpedBlock) or isinstance(block, Delay) or block.n_states > 0
