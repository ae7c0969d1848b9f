"""The follower, as its user sees it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ...blocks.lumped.gain import Constant
from ...controllers.compensator import signals_of
from ...controllers.export.c_follower import export_follower
from ...controllers.export.precision import precision_named
from ...controllers.following.steering import RunningFollower, Steering
from ...controllers.wiring import CONTROLLER, wire_sampled_loop
from ...graph.graph import CouplingGraph
from ...numerics.arrays import Array
from ...sim.results.states import States
from ...sim.waveforms import Waveform
from .operating_point import entries_by_label, operating_point, values_at
from .pace import Trial
from .request import Request
from .watched import Range, as_range

if TYPE_CHECKING:
    from ..design import Design


@dataclass(frozen=True, eq=False, repr=False)
class Follower(Steering):
    """A controller that follows set-points and programmes within limits.

    It is made by `Design.following`, and prints as a summary. At each sample a planner steers a
    small model of the plant, and the design's compensator acts on the difference::

        u = u_model + C (y - y_model)

    The planner never reads y, so the loop has the margins of the design. Bounds hold on the model.

    Attributes
    ----------
    design : Design
        The design that it was made from.
    compensator : Compensator
        The feedback.
    limits, rate_limits : (lower, upper)
        Those of u, until they are changed in `running` or in `close_loop`.
    """

    design: Design
    request: Request
    owners: Array  # see `Reduction`
    trial: Trial
    values: dict[str, Array]  # those that `about` was given besides u and y

    @property
    def settling_time(self) -> float:
        """The time in which a step that meets no limit comes to stay within 2%."""
        return self.trial.settling * self.period

    def about(
        self,
        point: States | None = None,
        *,
        u: ArrayLike = 0.0,
        y: ArrayLike = 0.0,
        at: Mapping[Any, Any] | None = None,
    ) -> Follower:
        """Return the follower that works on the plant's own values, and not on deviations.

        The set-point, the limits, the bounds and the known inputs are then such values too.

        Parameters
        ----------
        point : SteadyState, optional
            The state at which the plant was linearised.
        u, y : array_like
            The input and the output there, if you give no `point`.
        at : dict, optional
            With `u` and `y`, the value there of all else that is controlled, kept or known. For a
            PDE it may be a function of z. A known input is zero by default.

        Returns
        -------
        Follower

        Raises
        ------
        ModelError
            If the value of something that is controlled or kept is missing.
        """
        control = self.compensator.about(point, u=u, y=y)
        given = values_at(point, self.request) if point is not None else at or {}
        values = entries_by_label(self.request, given)
        found = operating_point(self.design.plant, control, self.request, self.owners, values)
        return replace(self, compensator=control, point=found, values=values)

    def running(self) -> RunningFollower:
        """Return an object that keeps the state and the time, and is called for each sample.

        Returns
        -------
        RunningFollower
        """
        return RunningFollower(self)

    def close_loop(
        self,
        plant: CouplingGraph,
        *,
        reference: bool | Waveform = False,
        limits: Range | None = None,
        about: States | None = None,
    ) -> CouplingGraph:
        """Return the plant with this follower as the block "controller".

        Parameters
        ----------
        plant : CouplingGraph
            Any plant, linear or not, that has the follower's u, y and known inputs.
        reference : bool or Waveform
            True adds the set-point as the input signal "r", which is known only as it comes. A
            programme from `table` drives "r", and is seen ahead.
        limits : (lower, upper), optional
            Other limits than its own.
        about : SteadyState, optional
            The state at which the plant was linearised. "r" is then a deviation from it.

        Returns
        -------
        CouplingGraph
        """
        plant, u, y = signals_of(plant, self.compensator)
        named = replace(self, compensator=replace(self.compensator, names=(y, u)))
        named = named if about is None else named.about(about)
        own = None if limits is None else as_range(limits, plant[u].size, "limits")
        loop = wire_sampled_loop(plant, named, reference, own, self.request.bounds_by_label())
        if about is None or reference is False:
            return loop
        steady = Constant("r_steady", named.default_reference)
        return loop.connect(steady.output, loop[CONTROLLER].input[-steady.n_outputs :])

    def export(
        self, path: str | PathLike[str], *, title: str = "", precision: str = "double"
    ) -> list[Path]:
        """Write the follower as C99 with its header, or as an FMU for co-simulation.

        Parameters
        ----------
        path : str or path
            The file, whose name ends in ".c" or ".fmu".
        title : str
            The comment at the top of the code.
        precision : {"double", "single"}
            The numbers that the code computes with. In "single" it has floats alone.

        Returns
        -------
        list of Path
            The files that were written.

        Raises
        ------
        DesignError
            If in single precision the feedback would miss its limits, or move y by 1e-5 of the
            set-point.
        """
        controlled = [item.label for item in self.request.controlled]
        origin = self.design.compensator.origin
        return export_follower(
            self, Path(path), title, precision_named(precision), controlled, origin
        )

    # The methods below hand the follower to `files` and `reports`, as those of a design do.

    def save(self, path: str | PathLike[str]) -> None:
        """Write the follower with its design into one .npz file. `load` returns the follower.

        Parameters
        ----------
        path : str or path
            The file. It is replaced whole or not at all.
        """
        from ...files.designs.writing import write_follower

        write_follower(self, path)

    def summary(self) -> dict[str, Any]:
        """Return the follower's figures as plain data.

        Returns
        -------
        dict
            The entry "following" of summary.json.
        """
        from ...reports import following

        return following.as_data(self)

    def __repr__(self) -> str:
        from ...reports import following

        return following.as_text(self)
