"""What a follower watches besides y: the signals that it controls, and those that have bounds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.distributed.forms.distributed_block import DistributedBlock
from ...blocks.ports import Field, OutputPort, Selection
from ...errors import ModelError, expect
from ...graph.graph import CouplingGraph
from ...graph.readout import Readout
from ...numerics.arrays import Array, format_numbers
from ...sim.modelling.model import Model

Quantity: TypeAlias = str | OutputPort | Selection | Readout
"""A signal or a block by its name, a port, or a sum of ports."""
Range: TypeAlias = Sequence[ArrayLike | None] | Array
"""The pair (lower, upper), each a number, a list, or None for no bound."""

# A PDE is looked at in this many points. They crowd toward its ends, where its layers are.
_POINTS = 129


@dataclass(frozen=True, eq=False)
class Watched:
    """A `readout`, or else the PDE of the name `label` at the points `z`.

    Its entries are the components, and for a PDE each component at each point.
    """

    label: str
    size: int
    readout: Readout | None = None
    z: Array | None = None

    @property
    def n_points(self) -> int:
        """The number of entries for each component."""
        return 1 if self.z is None else len(self.z)

    @property
    def blocks(self) -> set[str]:
        """The names of the blocks that it reads."""
        if self.readout is None:
            return {self.label}
        return {term.port.block.name for term in self.readout}

    def read(self, model: Model) -> tuple[Array, Array]:
        """Return C and D of its entries on a model."""
        if self.readout is not None:
            return model.read(self.readout)
        assert self.z is not None
        own = np.eye(model.size)[model.states[self.label]]
        C = model.fields[self.label].evaluate(own, self.z).reshape(-1, model.size)
        return C, np.zeros((len(C), model.n_free))


def label_of(key: Any) -> str:
    """Return the name by which a quantity goes in messages, in plots and in `about`."""
    if isinstance(key, Field):
        return key.block.name
    if isinstance(key, Selection):
        picked = key.matrix.any(axis=0)
        part = "" if picked.all() else str(np.flatnonzero(picked).tolist())
        return f"{'' if key.to_flux is None else 'flux of '}{key.port!r}{part}"
    if isinstance(key, Readout):
        return " + ".join(f"{format_numbers(term.gain.ravel())} {term.port!r}" for term in key)
    return key if isinstance(key, str) else repr(key)


def watched(plant: CouplingGraph, key: Any, argument: str) -> Watched:
    """Return what a name or a port stands for. `argument` is where the user gave it."""
    label = label_of(key)
    key = label if isinstance(key, Field) else key
    if isinstance(key, str):
        block = plant[key]
        if isinstance(block, DistributedBlock):
            fractions = (1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2
            z = block.start + fractions * (block.length - block.start)
            return Watched(label, block.size, z=z)
        key = block.state if block.n_states else block.output  # as a response is read
    expect(key, OutputPort | Selection | Readout, f"a name or an output port in `{argument}`")
    readout = key if isinstance(key, Readout) else Readout.of(key)
    if any(term.derivative for term in readout):
        raise ModelError(f"{label} in `{argument}` holds a time derivative, which is not planned.")
    for term in readout:
        plant[term.port.block.name]  # which refuses a block of another plant
    return Watched(label, readout.size, readout)


def controlled_in(plant: CouplingGraph, given: Any) -> tuple[Watched, ...]:
    """Return the quantities of the argument `controlled`."""
    keys = given if isinstance(given, list | tuple) else [given]
    items = tuple(watched(plant, key, "controlled") for key in keys)
    if not items or len({item.label for item in items}) < len(items):
        raise ModelError("`controlled` must name at least one signal, and none twice.")
    for item in items:
        if item.readout is None:
            raise ModelError(
                f"A set-point cannot be for the whole PDE '{item.label}'. Give `controlled` a "
                f"signal or a port, such as {item.label}.at(z) or {item.label}.average()."
            )
    return items


def kept_in(plant: CouplingGraph, keep: Any) -> tuple[tuple[Watched, ...], Array, Array]:
    """Return the quantities of the argument `keep`, and both bounds of each component."""
    expect(keep, Mapping, '`keep` as a dict, such as {"steel": (None, 130)}')
    items = tuple(watched(plant, key, "keep") for key in keep)
    lower, upper = [np.zeros(0)], [np.zeros(0)]
    for item, pair in zip(items, keep.values(), strict=True):
        low, high = as_range(pair, item.size, f"keep['{item.label}']")
        lower.append(low)
        upper.append(high)
    return items, np.concatenate(lower), np.concatenate(upper)


def as_range(pair: Any, size: int, what: str) -> tuple[Array, Array]:
    """Return (lower, upper) as two vectors. None stands for no bound."""
    try:
        low, high = (np.array(side, object) for side in pair)
        lower = np.full(size, np.where(low == np.array(None), -np.inf, low), np.float64)
        upper = np.full(size, np.where(high == np.array(None), np.inf, high), np.float64)
    except (TypeError, ValueError):
        raise ModelError(
            f"{what} must be (lower, upper), each a number, None, or a list of {size}."
        ) from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ModelError(f"In {what}, the lower value must be a number, and not above the upper.")
    return lower, upper
