"""Remember a coefficient as it was typed, so that a block can be built again with other ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import ModelError
from ...numerics.functions.fitting import as_profile
from ...numerics.functions.profile import Profile, constant
from ...support.pickling import portable_or_none, unwrapped


@dataclass(frozen=True, eq=False)
class GivenCoefficient:
    """A coefficient's `profile`, the number of `axes` that it was typed with, and its `source`.

    The source is the function, or the array of numbers and functions. It is None if it is lost.
    """

    profile: Profile
    axes: int
    source: Any

    @classmethod
    def of(cls, value: Any, length: float, what: str) -> "GivenCoefficient":
        """Return what a user typed, or what an earlier block remembers, on [0, length]."""
        if isinstance(value, GivenCoefficient):
            return value._on(length, what)
        profile, axes = as_profile(value, length, what)
        # A copy, since the user may change their list afterwards.
        return cls(profile, axes, value if callable(value) else np.array(value, object).tolist())

    def _on(self, length: float, what: str) -> "GivenCoefficient":
        if length == self.profile.length:
            return self
        if self.source is not None:
            return GivenCoefficient.of(self.source, length, what)
        if self.profile.terms == 1 and len(self.profile.breaks) == 2:
            return GivenCoefficient(constant(self.profile(0.0), length), self.axes, None)
        raise ModelError(
            f"{what} is known only on [0, {self.profile.length:g}]. Give it again with the length."
        )

    @property
    def size(self) -> int:
        """The number of components that it is for, or 0 if it suits any."""
        return self.profile.shape[0] if self.axes else 0

    def __reduce__(self) -> tuple[Any, ...]:
        # The profile is all that a model needs, so a source that does not pickle is let go.
        return _restore, (self.profile, self.axes, portable_or_none(self.source))


def _restore(profile: Profile, axes: int, source: Any) -> GivenCoefficient:
    return GivenCoefficient(profile, axes, unwrapped(source))
