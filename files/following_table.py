"""The table [following] of a plant file."""

from functools import partial
from typing import Any

import numpy as np

from ..errors import PlantFileError
from ..graph.graph import CouplingGraph
from ..support.names import unknown_name
from ..synthesis.design import Design
from ..synthesis.following.request import LEAST
from .decoding import shown_name
from .simulation_table import read_limits
from .values.port_names import read_port
from .values.sections import Section, without_none

FOLLOWING_KEYS = (
    *("sample_time", "delay", "limits", "rate_limits", "controlled", "keep", "known"),
    *("settling_time", "preview", "start"),
)
_MOST_NAMED = 20  # in each list. This bounds the time that a file can ask for.
# The default period is at most these fractions of the delay margin and of the loop's time constant.
_OF_DELAY_MARGIN, _OF_TIME_CONSTANT = 0.1, 0.05


def following_options(section: Section, plant: CouplingGraph) -> dict[str, Any]:
    """Return the arguments of `sampled` and of `following`, and the key `start`."""
    is_least = section.get("settling_time", lambda value: str(value).strip().lower() == LEAST)
    quantity = partial(_quantity, section, plant)
    keep = section.within("keep")
    with keep.about(""):
        kept = dict(zip(_each(quantity, list(keep)), keep, strict=True))
    return without_none(
        sample_time=section.positive("sample_time"),
        delay=section.number("delay"),
        limits=section.get("limits", partial(read_limits, section)),
        rate_limits=section.get("rate_limits", partial(_rate_limits, section)),
        controlled=section.get("controlled", partial(_each, quantity)),
        keep={key: keep.get(name, partial(read_limits, keep)) for key, name in kept.items()},
        known=section.get("known", partial(_each, quantity)),
        settling_time=LEAST if is_least else section.positive("settling_time"),
        preview=section.number("preview"),
        start=section.get("start", section.array),
    )


def _each(convert: Any, value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if len(values) > _MOST_NAMED:
        raise PlantFileError(f"it names more than the limit of {_MOST_NAMED}.")
    return [convert(entry) for entry in values]


def _quantity(section: Section, plant: CouplingGraph, text: Any) -> Any:
    """Return the name of a signal or a block, or else a port."""
    if isinstance(text, str) and text in plant:
        return text
    port = read_port(text, plant.blocks, section)
    if isinstance(port, str):
        raise PlantFileError(unknown_name("signal or block", shown_name(port), plant))
    return port


def _rate_limits(section: Section, value: Any) -> Any:
    if isinstance(value, list | dict):
        return read_limits(section, value)
    rate = section.array(value)
    return (-rate, rate) if rate.size == 1 else read_limits(section, value)


def usual_period(design: Design) -> float:
    """Return a round sample time that costs a design little."""
    most = min(
        _OF_DELAY_MARGIN * design.robustness.delay_margin, _OF_TIME_CONSTANT / design.decay_rate
    )
    power = int(np.floor(np.log10(most)))
    return max(period for digit in "125" if (period := float(f"{digit}e{power}")) <= most)
