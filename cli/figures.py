"""The figures of a run."""

from collections.abc import Callable
from functools import partial
from math import ceil

from matplotlib.figure import Figure

from ..blocks.distributed.forms.distributed_block import DistributedBlock
from ..controllers.compensator import signals_of
from ..files.plant_file import PlantFile, is_driven
from ..graph.graph import blocks_of
from ..sim.results.response import Response
from ..sim.results.states import names_with_state
from ..support.figures import panels
from ..synthesis.design import Design

_MOST_PANELS = 8


def states(response: Response) -> Figure:
    """Draw one PDE as surfaces, and several as fields. Without a PDE, draw all that there is."""
    pdes = blocks_of(response.graph, DistributedBlock)
    if len(pdes) != 1:
        return response.plot(*(pde.name for pde in pdes))
    size = pdes[0].size
    columns = 2 if size == 4 else min(size, 3)  # four make a square
    rows = ceil(size / columns)
    figure, axes = panels(None, rows, columns, (4.8, 3.9), subplot_kw={"projection": "3d"})
    for component, ax in enumerate(axes.flat):
        if component < size:
            response.plot_surface(pdes[0].name, component, ax=ax)
        else:
            ax.remove()
    return figure


def _lines(response: Response, groups: list[list[str]]) -> Figure:
    """Draw a panel over time for each group of names."""
    columns = min(len(groups), 2)
    figure, axes = panels(None, ceil(len(groups) / columns), columns, (4.8, 3.0))
    for names, ax in zip(groups, axes.flat, strict=False):
        response.plot(*names, ax=ax)
    for spare in axes.flat[len(groups) :]:
        spare.remove()
    return figure


def figures_of(
    file: PlantFile, result: Design, response: Response
) -> dict[str, tuple[str, Callable[[], Figure]]]:
    """Return, by the name of its file, each figure's description and the function that draws it."""
    plant, control = file.plant, result.compensator
    odes = [
        [name]
        for name in names_with_state(response)
        if name in plant and not isinstance(plant[name], DistributedBlock)
    ]
    _, u, y = signals_of(plant, control)
    inputs, outputs = map(list, control.signals or ([u], [y]))
    set_point = ["r"] if "r" in response.graph and "r" not in plant else []
    groups = [outputs + set_point, inputs]
    if result.follower:  # what it controls and keeps, as far as that has a name and no extent
        request = result.follower.request
        controlled, kept = (
            [item.label for item in items if item.label in response.graph and item.z is None]
            for items in (request.controlled, request.kept)
        )
        if controlled and not set(controlled) <= set(outputs):
            groups = [controlled + set_point, outputs, inputs]
        groups += [[name] for name in kept if not any(name in group for group in groups)]
    rate = None if is_driven(file) else result.decay_rate
    figures: dict[str, tuple[str, Callable[[], Figure]]] = {
        "states": ("The plant's states", partial(states, response)),
        "odes": ("The ODEs' states", partial(_lines, response, odes[:_MOST_PANELS])),
        "norm": ("The norm of the state", partial(response.plot_norm, decay_rate=rate)),
        "inputs": (
            "The inputs and outputs",
            partial(_lines, response, groups[:_MOST_PANELS]),
        ),
        "steps": ("The steps of both chains", result.plot_steps),
    }
    if not odes:
        del figures["odes"]
    return figures
