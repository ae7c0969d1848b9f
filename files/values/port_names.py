"""Ports as they are written in Python, such as rod.at(0.5)[1]. They are parsed, and never run."""

import re
from collections.abc import Mapping
from typing import Any

from ...blocks.block import Block
from ...errors import PlantFileError
from ...support.names import unknown_name
from ..decoding import LONGEST_VALUE, check_decoded
from .sections import Section

_PLAIN = ("input", "output", "state", "rate", "left", "right", "inlet", "outlet")
_AT_A_POINT = ("at", "slope", "point_source", "flux_in", "flux_out")
_WITH_A_PROFILE = ("source", "integral", "average")
_PORTS = (*_PLAIN, *_AT_A_POINT, *_WITH_A_PROFILE, "term")
_PORT = re.compile(
    r"""(?P<name>\w+) \s*
        (?: \( (?P<argument>.*) \) )? \s*
        (?: \[ \s* (?P<first>-?\d{1,4})? \s* (?P<colon>: \s* (?P<last>-?\d{1,4})? \s*)? \] )?""",
    re.VERBOSE | re.DOTALL,
)
_KEYWORD = re.compile(r"\s*(?:(?:z|profile|weight|index)\s*=)?\s*(?:lambda\s+z\s*:)?")
_LONGEST = 2000  # characters


def _ports_of(block: Block) -> list[str]:
    return [name for name in _PORTS if hasattr(type(block), name)]


def read_port(value: Any, blocks: Mapping[str, Block], table: Section) -> Any:
    """Return a port, or the name of a signal."""
    if not isinstance(value, str) or not value.strip() or len(value) > _LONGEST:
        raise PlantFileError('expected a port such as "rod.left", or the name of a signal.')
    text = check_decoded(value).strip()
    if text in blocks:
        ports = ", ".join(f"{text}.{name}" for name in _ports_of(blocks[text]))
        raise PlantFileError(f"'{text}' is a block. Name one of its ports: {ports}.")
    owners = [name for name in blocks if re.match(rf"{re.escape(name)}\s*\.", text)]
    if owners:
        owner = max(owners, key=len)
        return _port(blocks[owner], text[len(owner) :].strip()[1:].strip(), table)
    if "." in text:
        raise PlantFileError(unknown_name("block", text.partition(".")[0][:LONGEST_VALUE], blocks))
    if re.search(r"[][()]", text) or not text.isprintable():
        raise PlantFileError(
            f"{ascii(text)[:LONGEST_VALUE]} is no name for a signal. To pick some of a signal's "
            "components, give `gain` a matrix."
        )
    return text


def _port(block: Block, text: str, table: Section) -> Any:
    found = _PORT.fullmatch(text)
    if not found:
        raise PlantFileError(
            f"cannot read the port {ascii(text)[:LONGEST_VALUE]}. Write it as in "
            f"{block.name}.at(0.5)[0] or {block.name}.input."
        )
    name, argument = found["name"].lower(), (found["argument"] or "").strip()
    if name not in _ports_of(block):
        raise PlantFileError(unknown_name(f"port of '{block.name}' named", name, _ports_of(block)))
    port = getattr(block, name)
    if name not in _PLAIN:
        port = port(*_arguments(block, name, _KEYWORD.sub("", argument, count=1), table))
    elif argument:
        raise PlantFileError(f"{block.name}.{name} takes no argument.")
    first, last = (int(found[key]) if found[key] else None for key in ("first", "last"))
    if found["colon"]:
        return port[first:last]
    return port if first is None else port[first]


def _arguments(block: Any, name: str, text: str, table: Section) -> list[Any]:
    if not text:
        if name in _WITH_A_PROFILE:
            return []
        raise PlantFileError(f"{block.name}.{name} needs an argument, as in {name}(0).")
    with table.having_length(getattr(block, "length", 1.0)):
        if name in _WITH_A_PROFILE:
            return [table.coefficient(text, block.length, block.start)]
        number = table.array(text)
    if number.size != 1:
        raise PlantFileError(f"{block.name}.{name} takes one number.")
    value = number.item()
    return [int(value) if name == "term" and value.is_integer() else value]
