"""A follower in words and as plain data."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.arrays import Array, format_numbers
from ..support.breakdown import designing
from ..support.caches import remembered
from ..synthesis.following.drift import passed_by
from ..synthesis.following.follower import Follower
from ..synthesis.following.pace import ALLOWED_OVERSHOOT, GAIN_ERROR
from . import summary


def _range(lower: Array, upper: Array) -> str:
    low, high = (format_numbers(s[:1] if (s == s[0]).all() else s) for s in (lower, upper))
    if np.isinf(lower).all():
        return "none" if np.isinf(upper).all() else f"up to {high}"
    return f"from {low}" if np.isinf(upper).all() else f"{low} to {high}"


@remembered(4)
@designing()
def _drifts(follower: Follower) -> dict[str, float]:
    """Return by label how far a plant with a gain error passes the bounds."""
    kept = follower.request.kept
    if not kept:
        return {}
    ends = np.cumsum([item.size * item.n_points for item in kept])
    places, excess = np.searchsorted(ends, follower.owners, side="right"), passed_by(follower)
    return {item.label: float(excess[places == k].max()) for k, item in enumerate(kept)}


def headline(follower: Follower) -> list[str]:
    """Return the lines on a follower's step, its feedback, its limits and its size."""
    request, trial, planner = follower.request, follower.trial, follower.planner
    is_stable = np.isfinite(trial.overshoot_if_off)
    off = f"{trial.overshoot_if_off:.1%} overshoot" if is_stable else "unstable"
    lines = [
        f"controls            {', '.join(item.label for item in request.controlled)}",
        f"set-point step      settles to 2% in {summary.rounded(follower.settling_time)} if it "
        f"meets no limit, with {trial.overshoot:.1%} overshoot",
        f"gain {GAIN_ERROR:.0%} off        {off}",
        *summary.lines_on_feedback(follower.design),
        f"limits of u         {_range(*follower.limits)}",
    ]
    if np.isfinite(follower.rate_limits).any():
        lines.append(f"limits of its rate  {_range(*follower.rate_limits)}")
    for label, bounds in request.bounds_by_label().items():
        lines.append(f"keeps               {label} {_range(*bounds)}")
    if request.known:
        lines.append(f"knows               {', '.join(request.known)}")
    period = follower.period
    return [
        *lines,
        f"sees ahead          {summary.rounded(planner.previews[-1] * period)}",
        f"plans               every {period:g}, on a model of order {len(follower.model.A)}, with "
        f"{planner.rows.shape[1]} unknowns",
    ]


def remarks(follower: Follower) -> list[str]:
    """Return what a user should know before relying on the follower."""
    lines = []
    for label, excess in _drifts(follower).items():
        lines.append(
            f"The bounds of '{label}' hold on the model, and the plant may pass them. With a gain "
            f"error of {GAIN_ERROR:.0%} it does so by {excess:.2g}, in the largest move from the "
            "operating point."
        )
    if 0 not in follower.design.wish.frequencies:
        lines.append(
            "The design has no integral action, so a load or a model error leaves a lasting offset."
        )
    overshoot = follower.trial.overshoot_if_off
    if follower.request.settling_time is None and overshoot > ALLOWED_OVERSHOOT:
        lines.append(
            "No pace keeps the overshoot small when the gain is off. A design with a lower "
            "max_sensitivity would."
        )
    return lines


def as_text(follower: Follower) -> str:
    """Return the summary for a terminal."""
    title = f"Follower of {follower.design.name}" if follower.design.name else "Follower"
    return "\n".join([title, *summary.indented(headline(follower), remarks(follower))])


def as_data(follower: Follower) -> dict[str, Any]:
    """Return the summary as JSON data, in which infinity is null."""
    trial = follower.trial
    return {
        "controlled": [item.label for item in follower.request.controlled],
        "known": list(follower.known),
        "sample_time": follower.sample_time,
        "settling_time": follower.settling_time,
        "overshoot": trial.overshoot,
        "overshoot_at_gain_error": summary.finite(trial.overshoot_if_off),
        "bounds_passed_at_gain_error": {k: summary.finite(v) for k, v in _drifts(follower).items()},
        "preview": float(follower.planner.previews[-1] * follower.period),
        "model_order": len(follower.model.A),
        "remarks": remarks(follower),
    }
