"""Turn the coefficients, profiles and positions that a user types into checked values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from ....errors import ModelError
from ....numerics.arrays import Array, as_real
from ....numerics.functions.fitting import as_profile
from ....numerics.functions.profile import Profile, constant, is_constant
from ....support.pickling import portable_or_none, unwrapped

Entry: TypeAlias = float | Callable[[Any], Any]
Coefficient: TypeAlias = Entry | Profile | Array | Sequence[Entry] | Sequence[Sequence[Entry]]
"""A number, a function of z, a list of these, a matrix of these, or a `Profile`."""

# A position this near to an end, as a fraction of the length, is that end.
_SAME_PLACE = 1e-12


class OnInterval(Protocol):
    """What these functions need to know of a block."""

    @property
    def name(self) -> str:
        """The name, for messages."""

    @property
    def size(self) -> int:
        """The number of components."""

    @property
    def length(self) -> float:
        """The right end of the domain."""

    @property
    def start(self) -> float:
        """The left end of the domain."""


def as_coefficient(block: OnInterval, value: Any, what: str, size: int | None = None) -> Profile:
    """Return a square profile. A scalar holds for every component, and a list is a diagonal."""
    size = size or block.size
    what = f"{what} of block '{block.name}'"
    given = GivenCoefficient.of(value, block, what)
    profile, axes = given.profile, given.axes
    if axes == 0 or (axes == 1 and profile.shape[0] == size):
        return profile * np.eye(size)
    if profile.shape != (size, size):
        raise ModelError(
            f"{what} must be a scalar, a list of {size} or a {size} x {size} matrix, "
            f"but is {profile.shape[0]} x {profile.shape[1]}."
        )
    return profile


def as_source_profile(block: OnInterval, value: Any) -> Profile:
    """Return a profile with a row for each component."""
    return _oriented(block, value, "The source profile", "row")


def as_weight(block: OnInterval, value: Any) -> Profile:
    """Return a profile with a column for each component."""
    return _oriented(block, value, "The weight", "column")


def _oriented(block: OnInterval, value: Any, what: str, line: str) -> Profile:
    """Return a profile with one `line`, a "row" or a "column", for each component."""
    what = f"{what} of block '{block.name}'"
    profile, axes = as_profile(value, block.length, what, block.start)
    if axes == 0:
        return profile * np.eye(block.size)
    if axes == 1:
        # A flat list runs over the components. If there is only one, it runs the other way.
        entries_become = line
        if block.size == 1:
            entries_become = "column" if line == "row" else "row"
        if entries_become == "column":  # a flat list arrives with a row for each entry
            profile = profile.T
    rows, columns = profile.shape
    if (rows if line == "row" else columns) != block.size:
        raise ModelError(
            f"{what} must have {block.size} {line}(s), one for each component, "
            f"but is {rows} x {columns}."
        )
    return profile


def as_state_profile(block: OnInterval, value: Any) -> Profile:
    """Return an initial state as one column."""
    what = f"The initial state of block '{block.name}'"
    profile, axes = as_profile(value, block.length, what, block.start)
    if axes == 0:
        return profile * np.ones((block.size, 1))
    if profile.shape != (block.size, 1):
        raise ModelError(
            f"{what} must be a function of z, or a list of {block.size}, "
            f"but has the shape {profile.shape}."
        )
    return profile


def position_on(block: OnInterval, z: Any) -> float:
    """Return a point of the domain. One that is an end but for rounding becomes that end."""
    if isinstance(z, int | float) and z in (block.start, block.length):
        return float(z)
    position = as_real(z, f"A position of block '{block.name}'")
    margin = _SAME_PLACE * block.length
    if position.ndim or not block.start - margin <= position <= block.length + margin:
        raise ModelError(
            f"Block '{block.name}' spans {block.start:g} <= z <= {block.length:g}, so not z = {z}."
        )
    for end in (block.start, block.length):
        if abs(position - end) <= margin:
            return float(end)
    return float(position)


@dataclass(frozen=True, eq=False)
class GivenCoefficient:
    """A coefficient's `profile`, the number of `axes` that it was typed with, and its `source`.

    The source is the function, or the array of numbers and functions. It is None if it is lost.
    """

    profile: Profile
    axes: int
    source: Any
    start: float = 0.0

    @classmethod
    def of(cls, value: Any, block: OnInterval, what: str) -> "GivenCoefficient":
        """Return what a user typed, or what an earlier block remembers, on a block's domain."""
        if isinstance(value, GivenCoefficient):
            return value._on(block, what)
        profile, axes = as_profile(value, block.length, what, block.start)
        # A copy, since the user may change their list afterwards.
        source = value if callable(value) else np.array(value, object).tolist()
        return cls(profile, axes, source, block.start)

    def _on(self, block: OnInterval, what: str) -> "GivenCoefficient":
        if (block.start, block.length) == (self.start, self.profile.length):
            return self
        if self.source is not None:
            return GivenCoefficient.of(self.source, block, what)
        if is_constant(self.profile):
            return GivenCoefficient(constant(self.profile(0.0), block.length), self.axes, None)
        raise ModelError(
            f"{what} is known only on [{self.start:g}, {self.profile.length:g}]. "
            "Give it again with the length."
        )

    @property
    def size(self) -> int:
        """The number of components that it is for, or 0 if it suits any."""
        return self.profile.shape[0] if self.axes else 0

    def __reduce__(self) -> tuple[Any, ...]:
        # The profile is all that a model needs, so a source that does not pickle is let go.
        return _restore, (self.profile, self.axes, portable_or_none(self.source), self.start)


def _restore(profile: Profile, axes: int, source: Any, start: float) -> GivenCoefficient:
    return GivenCoefficient(profile, axes, unwrapped(source), start)
