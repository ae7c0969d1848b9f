"""The tables [blocks.NAME] of a plant file. Their keys are the arguments of the block's class."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..blocks.block import Block
from ..blocks.distributed.nonlinear_pde import NonlinearPDE
from ..blocks.distributed.parabolic import ParabolicPDE
from ..blocks.distributed.transport import TransportPDE
from ..blocks.lumped.gain import Constant, Gain, Sum
from ..blocks.lumped.nonlinear import Nonlinearity, NonlinearODE, Saturation
from ..blocks.lumped.ode import ODE
from ..blocks.lumped.switches import PWM, Relay
from ..blocks.lumped.timing import Delay, SampledSystem, SampleHold
from ..errors import PlantFileError
from ..support.names import unknown_name
from .decoding import LONGEST_VALUE
from .expressions.laws import Law
from .values.sections import HIGHEST_ORDER, MOST_COMPONENTS, Section, without_none

_GEOMETRIES = ("slab", "cylinder", "sphere")
_ENDS = ("dirichlet", "neumann", "flux", "periodic")
_COEFFICIENTS = "diffusion reaction advection capacity"
_DOMAIN = "length geometry inner_radius left_bc right_bc"

Arguments = dict[str, Any]


def _arrays(table: Section, keys: str) -> Arguments:
    return {key: table.get(key, table.array) for key in keys.split()}


def _domain(table: Section) -> Arguments:
    def end(value: Any) -> Any:
        if isinstance(value, list) and not any(isinstance(entry, list) for entry in value):
            return [end(entry) for entry in value]
        word = value.strip().lower() if isinstance(value, str) else ""
        if word in _ENDS:
            return word
        try:
            return table.array(value).tolist()
        except PlantFileError:
            if word.isalpha():
                raise PlantFileError(
                    unknown_name("kind of end or parameter", value, _ENDS)
                ) from None
            raise

    return {
        "length": table.positive("length"),
        "geometry": table.choice("geometry", _GEOMETRIES),
        "inner_radius": table.number("inner_radius"),
        "left_bc": table.get("left_bc", end),
        "right_bc": table.get("right_bc", end),
    }


def _coefficients(table: Section, keys: str) -> Arguments:
    length = table.positive("length") or 1.0
    start = table.number("inner_radius") or 0.0
    if not 0 <= start < length:
        with table.about("inner_radius"):
            raise PlantFileError(f"it must lie below `length`, the outer radius {length:g}.")
    return {
        key: table.get(key, lambda value: table.coefficient(value, length, start))
        for key in keys.split()
    }


def _law(table: Section, key: str, count: int | None, **arguments: int | None) -> Law | None:
    """Return a key as a function with `count` entries, if that number is known."""

    def convert(value: Any) -> Law:
        law = table.law(value, arguments)
        if count not in (None, len(law.entries)):
            raise PlantFileError(f"expected {count} expression(s), but found {len(law.entries)}.")
        return law

    return table.get(key, convert)


def _count(table: Section, key: str) -> int:
    """Return the number of expressions in a key, before their variables are known."""
    return table.get(key, lambda value: len(value) if isinstance(value, list) else 1) or 1


def _pde(table: Section) -> Arguments:
    size = max(table.size_of(key) for key in _COEFFICIENTS.split()) or 1
    nonlinearity = _law(table, "nonlinearity", size, z=None, x=size)
    others = {"divergence": table.flag("divergence"), "nonlinearity": nonlinearity}
    return _domain(table) | _coefficients(table, _COEFFICIENTS) | others


def _size_of_nonlinear_pde(table: Section) -> int:
    return table.whole("size", 1, MOST_COMPONENTS) or min(_count(table, "flux"), MOST_COMPONENTS)


def _nonlinear_pde(table: Section) -> Arguments:
    size = _size_of_nonlinear_pde(table)
    n_inputs = table.whole("n_inputs", 0, HIGHEST_ORDER) or 0
    laws = {
        key: _law(table, key, size, z=None, t=None, x=size, x_z=size, v=n_inputs)
        for key in ("flux", "reaction", "capacity")
    }
    laws["enthalpy"] = _law(table, "enthalpy", size, z=None, x=size)
    return _domain(table) | laws | {"size": size, "n_inputs": n_inputs}


def _transport(table: Section) -> Arguments:
    return _coefficients(table, "velocity reaction") | {"length": table.positive("length")}


def _nonlinearity(table: Section) -> Arguments:
    n_inputs = table.whole("n_inputs", 1, HIGHEST_ORDER) or 1
    law = _law(table, "function", table.whole("n_outputs", 1, HIGHEST_ORDER), u=n_inputs)
    return {"function": law, "n_inputs": n_inputs, "n_outputs": len(law.entries) if law else None}


def _nonlinear_ode(table: Section) -> Arguments:
    order = table.whole("n_states", 1, HIGHEST_ORDER)
    if order is None:
        order = min(_count(table, "function"), HIGHEST_ORDER)
    n_inputs = table.whole("n_inputs", 0, HIGHEST_ORDER)
    n_inputs = 1 if n_inputs is None else n_inputs
    n_outputs = table.whole("n_outputs", 1, HIGHEST_ORDER)
    measurement = _law(table, "measurement", n_outputs, t=None, w=order)
    return {
        "function": _law(table, "function", order, t=None, w=order, u=n_inputs),
        "measurement": measurement,
        "n_states": order,
        "n_inputs": n_inputs,
        "n_outputs": len(measurement.entries) if measurement else n_outputs,
    }


def bound(table: Section, value: Any) -> Any:
    """Return a limit, which unlike other numbers may be infinite."""
    if isinstance(value, list) and not any(isinstance(entry, list) for entry in value):
        return [bound(table, entry) for entry in value]
    is_infinite = isinstance(value, float | str) and re.fullmatch(r"[-+]?inf", str(value).lower())
    return float(value) if is_infinite else table.array(value).tolist()


def _saturation(table: Section) -> Arguments:
    return {key: table.get(key, lambda v: np.array(bound(table, v))) for key in ("lower", "upper")}


def _plain(table: Section) -> Arguments:
    """Return the keys of a block without space or functions. Each has only some of them."""
    return _arrays(
        table, "A B C D matrix value numerator denominator hysteresis off on threshold"
    ) | {
        "time": table.positive("time"),
        "period": table.positive("period"),
        "size": table.whole("size", 1, HIGHEST_ORDER),
        "signs": table.text("signs"),
    }


class Kind(NamedTuple):
    """How a block is made, the keys that it needs and may have, and what reads them."""

    make: Callable[..., Block]
    needed: str
    optional: str = ""
    read: Callable[[Section], Arguments] = _plain


KINDS = {
    "pde": Kind(
        ParabolicPDE,
        "diffusion",
        f"reaction advection capacity {_DOMAIN} divergence nonlinearity",
        _pde,
    ),
    "nonlinear_pde": Kind(
        NonlinearPDE, "flux", f"reaction capacity enthalpy size n_inputs {_DOMAIN}", _nonlinear_pde
    ),
    "transport": Kind(TransportPDE, "velocity", "reaction length", _transport),
    "ode": Kind(ODE, "A", "B C D"),
    "transfer_function": Kind(ODE.from_transfer_function, "numerator denominator"),
    "nonlinear_ode": Kind(
        NonlinearODE, "function", "measurement n_states n_inputs n_outputs", _nonlinear_ode
    ),
    "gain": Kind(Gain, "matrix"),
    "sum": Kind(Sum, "", "signs size"),
    "constant": Kind(Constant, "value"),
    "saturation": Kind(Saturation, "lower upper", "", _saturation),
    "nonlinearity": Kind(Nonlinearity, "function", "n_inputs n_outputs", _nonlinearity),
    "delay": Kind(Delay, "time", "size"),
    "relay": Kind(Relay, "hysteresis", "off on threshold size"),
    "pwm": Kind(PWM, "period", "off on size"),
    "sample_hold": Kind(SampleHold, "period", "size"),
    "sampled_system": Kind(SampledSystem, "period A", "B C D"),
}
_SYNONYMS = {"parabolicpde": "pde", "transportpde": "transport", "tf": "transfer_function"}


def _kind(value: Any) -> Kind:
    """Return a kind that is written in any letter case, or as the name of its class."""
    known = {name.replace("_", ""): name for name in KINDS} | _SYNONYMS
    word = re.sub(r"[\s_-]", "", str(value)).lower()
    if word not in known:
        shown = ascii(value).strip("'")[:LONGEST_VALUE]
        raise PlantFileError(unknown_name("kind of block", shown, KINDS))
    return KINDS[known[word]]


def components_in(blocks: Section, name: str) -> int:
    """Return the number of a PDE's components, before its coefficients are fitted; else 0."""
    table = blocks.within(name)
    kind: Kind = table.get("kind", _kind, required=True)
    if kind.read is _nonlinear_pde:
        return _size_of_nonlinear_pde(table)
    if kind.read not in (_pde, _transport):
        return 0
    with table.having_length(table.positive("length") or 1.0):
        return max(table.size_of(key) for key in (*_COEFFICIENTS.split(), "velocity")) or 1


def read_block(blocks: Section, name: str) -> Block:
    """Return the block of one table."""
    kind: Kind = blocks.within(name).get("kind", _kind, required=True)
    table = blocks.within(name, ["kind", *kind.needed.split(), *kind.optional.split(), "symbol"])
    for key in kind.needed.split():
        table.require(key)
    with table.having_length(table.positive("length") or 1.0):
        arguments = without_none(**kind.read(table))
    symbol = table.text("symbol")
    with table.about(""):
        block = kind.make(name, **arguments)
        return block.replace(symbol=symbol) if symbol else block
