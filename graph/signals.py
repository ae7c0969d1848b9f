"""Pick a plant's control input and measured output from among its signals."""

from ..errors import ModelError
from .graph import CouplingGraph


def _pick(names: tuple[str, ...], usual: str, what: str) -> str:
    if usual in names or len(names) == 1:
        return usual if usual in names else names[0]
    found = ", ".join(f"'{name}'" for name in names) or "none"
    raise ModelError(
        f"The plant needs one {what}, or one named '{usual}' among several, but has {found}."
    )


def control_input(plant: CouplingGraph) -> str:
    """Return the name of the only input, or else "u"."""
    return _pick(plant.inputs, "u", "input signal")


def measured_output(plant: CouplingGraph) -> str:
    """Return the name of the only output that goes nowhere, or else "y"."""
    return _pick(_unread(plant) if "y" not in plant.outputs else ("y",), "y", "output signal")


def _unread(plant: CouplingGraph) -> tuple[str, ...]:
    read = {coupling.source.block.name for coupling in plant.couplings}
    return tuple(name for name in plant.outputs if name not in read)


def control_view(plant: CouplingGraph, *, input: bool = True, output: bool = True) -> CouplingGraph:
    """Return the plant without its disturbances and extra outputs, which play no part in a design.

    A feedback does not need an `output`, but keeps it if there is one. An observer's error does
    not depend on the `input`, which then goes too.
    """
    if not isinstance(plant, CouplingGraph):
        raise ModelError(f"The plant must be a CouplingGraph, but is a {type(plant).__name__}.")
    kept = [control_input(plant)] if input else []
    if output or "y" in plant.outputs or len(_unread(plant)) == 1:
        kept.append(measured_output(plant))
    view = plant.without(*(name for name in (*plant.inputs, *_unread(plant)) if name not in kept))
    while idle := [name for name in view.inputs if name not in kept]:
        view = view.without(*idle)
    return view
