"""A tuning says what is wanted of the filter Q."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias, cast

from ...errors import DesignError, expect
from ...support.pickling import HoldsFunctions
from .filter_problem import FilterProblem


class Tuning(HoldsFunctions, ABC):
    """A goal or constraints for the filter Q in the law u = K X + Q (y - C X).

    Q moves no assigned eigenvalue, and every closed-loop map is affine in it. Derive from this
    class, write `apply`, and pass an instance to `design` or `retuned` as `tuning`. Tunings
    combine, and work with every method, with sampling and with reduction.

    Examples
    --------
    Keep the sensor's noise out of u above the frequency 30:

    >>> class Quiet(pb.Tuning):
    ...     def apply(self, problem):
    ...         problem.limit(problem.noise.weighted(lambda omega: omega > 30), 10.0)
    >>> plant = pb.standard_plant(Lambda=1.0, A=1.0, F1=-10.0, B=10.0, C1=1.0)
    >>> design = pb.design(plant, 1.0, filter_order=3, tuning=Quiet())
    >>> print(abs(design.compensator.frequency_response([300.0])).max() <= 10.1)
    True
    """

    @abstractmethod
    def apply(self, problem: FilterProblem) -> None:
        """State what is wanted, by calling the problem's `minimise`, `limit` or `require_zero`.

        Parameters
        ----------
        problem : FilterProblem
            Has the maps `sensitivity`, `noise`, `load` and `denominator`.
        """


Tunings: TypeAlias = Tuning | Sequence[Tuning]
"""One `Tuning`, or a list of them."""


@dataclass(frozen=True)
class UnsavedTuning(Tuning):
    """Stands, in a saved design, for a tuning whose class is the user's own."""

    class_name: str

    def apply(self, problem: FilterProblem) -> None:
        """Refuse to make a compensator without it."""
        raise DesignError(
            f"This design was tuned by a {self.class_name}, whose code a file does not hold. "
            f"Give it again first, as in design.retuned(tuning={self.class_name}(...))."
        )


def as_tunings(given: Tunings | None) -> tuple[Tuning, ...]:
    """Return the argument `tuning` as a tuple."""
    if given is None:
        return ()
    tunings = tuple(given) if isinstance(given, list | tuple) else (given,)
    for tuning in tunings:
        expect(tuning, Tuning, "a Tuning, or a list of them")
    return cast(tuple[Tuning, ...], tunings)
