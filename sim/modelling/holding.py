"""Which of a model's values stay constant between two jumps, as those behind a sampler do."""

from collections.abc import Sequence

import numpy as np

from ...blocks.block import Block
from ...blocks.lumped.nonlinear import Nonlinearity, Saturation
from ...blocks.lumped.timing import Delay
from .dynamics import Dynamics


class Holding:
    """What is constant between two jumps, if of all inputs only those at `varying` in w change.

    Attributes
    ----------
    moving, changing : ndarray of bool
        The entries of X, and those of w, that are not constant.
    held_static, moving_static : list
        The static blocks whose output is constant, and the others.
    """

    def __init__(self, dynamics: Dynamics, varying: Sequence[int]) -> None:
        model = dynamics.model
        self._dynamics, self._varying = dynamics, list(varying)
        self.moving = np.ones(model.size, dtype=bool)
        for held in dynamics.held:
            self.moving[model.states[held.name]] = False
        self.changing = np.zeros(model.n_free, dtype=bool)
        self.changing[[*varying, *model.places(block.name for block in dynamics.dynamic)]] = True
        # Each pass may find further blocks behind a dead time.
        for _ in range(1 + len(dynamics.delays)):
            for block in [*dynamics.static, *dynamics.delays]:
                may_read_time = not isinstance(block, Saturation | Nonlinearity | Delay)
                if may_read_time or not self._has_held_input(block):
                    self.changing[model.free[block.name]] = True
        self.held_static = [block for block in dynamics.static if self._is_held(block)]
        self.moving_static = [block for block in dynamics.static if not self._is_held(block)]

    def _is_held(self, block: Block) -> bool:
        return not self.changing[self._dynamics.model.free[block.name]].any()

    def _has_held_input(self, block: Block) -> bool:
        C, D = self._dynamics.inputs[block.name]
        return not (C[:, self.moving].any() or D[:, self.changing].any())

    @property
    def has_held_relays(self) -> bool:
        """Whether what enters each relay is constant."""
        return all(map(self._has_held_input, self._dynamics.relays))

    @property
    def has_held_delays(self) -> bool:
        """Whether what enters each dead time is constant."""
        return all(map(self._is_held, self._dynamics.delays))

    @property
    def is_linear(self) -> bool:
        """Whether the states follow a linear equation between two jumps."""
        dynamics = self._dynamics
        is_nonlinear = dynamics.dynamic or dynamics.reacting or self.moving_static
        return self.has_held_delays and not is_nonlinear

    @property
    def _nonlinear(self) -> list[str]:
        """The blocks that have to be evaluated within a step."""
        blocks: list[Block] = [*self.moving_static, *self._dynamics.dynamic]
        return [*(block.name for block in blocks), *self._dynamics.reacting]

    @property
    def has_held_inputs(self) -> bool:
        """Whether no input that changes reaches the states, but through a sampler."""
        dynamics = self._dynamics
        readers = [dynamics.model.B, *(dynamics.inputs[name][1] for name in self._nonlinear)]
        return self.has_held_delays and not any(D[:, self._varying].any() for D in readers)

    @property
    def jumps_enter_linearly(self) -> bool:
        """Whether the nonlinear terms read nothing that jumps."""
        dynamics = self._dynamics
        reads = (dynamics.inputs[name] for name in self._nonlinear)
        if any(C[:, ~self.moving].any() or D[:, ~self.changing].any() for C, D in reads):
            return False
        return self.has_held_inputs and not dynamics.storing
