"""The table [compensator] of a plant file."""

from typing import Any

from ..errors import ModelError, PlantFileError
from ..synthesis.methods.choice import METHODS
from ..synthesis.tuning.wish import HIGHEST_FILTER_ORDER, RESOLUTIONS, Wish
from .values.sections import Section, without_none

COMPENSATOR_KEYS = (
    *("method", "integral", "reject", "max_sensitivity", "max_noise_gain", "load"),
    *("filter_order", "noise_weight", "roll_off", "resolution"),
)
_MOST_FREQUENCIES = 8  # each adds two to the filter's order


def compensator_options(section: Section) -> dict[str, Any]:
    """Return the table as arguments of `design`."""
    is_auto = section.get("filter_order", lambda value: str(value).strip().lower() == "auto")
    order = "auto" if is_auto else section.whole("filter_order", 0, HIGHEST_FILTER_ORDER)
    options = without_none(
        integral=section.get("integral", _integral),
        reject=section.numbers("reject", _MOST_FREQUENCIES),
        max_sensitivity=section.positive("max_sensitivity"),
        max_noise_gain=section.positive("max_noise_gain"),
        load=section.text("load"),
        filter_order=order,
        noise_weight=section.number("noise_weight"),
        roll_off=section.positive("roll_off"),
        resolution=section.whole("resolution", *RESOLUTIONS),
    )
    try:
        Wish(**options)
    except ModelError as error:
        raise PlantFileError(f"[compensator] {error}") from None
    return options | without_none(method=section.choice("method", METHODS))


def _integral(value: Any) -> Any:
    is_list = isinstance(value, list) and all(isinstance(entry, str | int) for entry in value)
    if not (isinstance(value, bool) or is_list):
        raise PlantFileError('expected true, false, or a list of outputs such as ["y"].')
    return value
