"""The sizes of texts and boxes, and a diagram once everything has its place. All is in inches."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from ...support.caches import remembered
from .diagram import Box

# Font sizes, in points.
TITLE = 14.0
NAME = 10.0
SMALL = 8.0

BOX_HEIGHT = 0.92
LINE = 0.135  # the height of a line of small text

_POINTS_PER_INCH = 72
_ROOM_TO_SPARE = 1.06  # a drawn text can be a little wider than its outline
_BOX_PADDING = 0.26  # the width of a box beyond that of its texts
_SIGNAL_PADDING = 0.1

Point = tuple[float, float]


@remembered(2048)
def text_width(text: str, size: float, *, math: bool = False) -> float:
    """Return the width of a text's longest line, with a little to spare."""
    if not text:
        return 0.0
    measure = TextToPath().get_text_width_height_descent
    font = FontProperties(size=size)
    points = max(measure(line, font, math)[0] for line in text.split("\n"))
    return points / _POINTS_PER_INCH * _ROOM_TO_SPARE


@dataclass(frozen=True)
class Arrow:
    """A path, and a label that stands on the point `anchor`, or hangs from it if `side` is -1."""

    ends: tuple[str, str]
    path: list[Point]
    label: str
    anchor: Point
    side: int


class Frame(NamedTuple):
    """The room of a box."""

    left: float
    right: float
    bottom: float
    top: float


class Placed(NamedTuple):
    """The frames by name, and the arrows. They reach from x = 0 to `width`."""

    frames: dict[str, Frame]
    arrows: list[Arrow]
    width: float
    bottom: float
    top: float


def note_of(box: Box) -> str:
    """Return the small print of a box."""
    return "\n".join(filter(None, [box.note, box.verdict.word]))


def title_of(box: Box) -> str:
    """Return a box's title with its symbol, which is plain text if it is no valid mathtext."""
    if not box.symbol:
        return f"${box.title}$"
    index = "" if box.component is None else f"_{{{box.component + 1}}}"
    symbol = " ".join(box.symbol.split())
    as_mathtext = f"${box.title}({{{symbol}}}{index})$" if index else f"${box.title}({symbol})$"
    with suppress(ValueError, RecursionError):  # how matplotlib's parser refuses a text
        text_width(as_mathtext, TITLE, math=True)
        if "$" not in symbol:
            return as_mathtext
    letters = symbol.replace("$", "").rstrip("\\")  # either would end the mathtext after it
    return f"${box.title}(${letters}${{}}{index})$"


def least_width(box: Box) -> float:
    """Return the width that a box's texts need."""
    texts = [text_width(box.label, NAME if box.note else TITLE), text_width(note_of(box), SMALL)]
    title = text_width(title_of(box), TITLE, math=True) if box.title else 0
    return max(*texts, title) + (_BOX_PADDING if box.note else _SIGNAL_PADDING)
