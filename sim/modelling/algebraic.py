"""Solve for the signals that depend on each other without a state in between."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

from ...errors import ModelError
from ...numerics.arrays import Array
from ...numerics.linalg.eigen import balanced

# I - loop counts as singular if a change of this relative size makes it so. A solve with it would
# keep at most four digits.
_SINGULAR = 1e-12


def dependencies(direct: Array) -> nx.DiGraph:
    """Return the network with an edge j -> i wherever direct[i, j] is not zero."""
    return nx.DiGraph([(j, i) for i, j in np.argwhere(direct).tolist()])


def blocks_on(loop: set[int], owners: Sequence[str]) -> str:
    """Name the blocks to which the signals of a loop belong."""
    return ", ".join(dict.fromkeys(f"'{owners[index]}'" for index in sorted(loop)))


def solve_direct(direct: Array, owners: Sequence[str]) -> Array:
    """Return (I - direct)^-1, loop by loop, so that an entry with no path stays exactly zero."""
    solution = np.eye(len(direct))
    # Most signals come after no loop, and follow from those before them, level by level.
    is_open = np.count_nonzero(direct, axis=1) > 0
    while True:
        is_next = is_open & ~direct[:, is_open].any(axis=1)
        if not is_next.any():
            break
        solution[is_next] += direct[is_next] @ solution
        is_open &= ~is_next
    if not is_open.any():
        return solution
    direct = direct * is_open[:, None]
    groups = nx.condensation(dependencies(direct))
    for group in nx.topological_sort(groups):
        members = groups.nodes[group]["members"]
        rows = sorted(members)
        feeding = [j for j in np.flatnonzero(direct[rows].any(axis=0)) if j not in members]
        solution[rows] += direct[np.ix_(rows, feeding)] @ solution[feeding]
        loop = direct[np.ix_(rows, rows)]
        if loop.any():
            if _has_gain_one(loop):
                raise ModelError(
                    f"The algebraic loop through {blocks_on(members, owners)} has no unique "
                    "solution: its loop gain is one. Change a gain, or put a lag into the loop."
                )
            solution[rows] = np.linalg.solve(np.eye(len(rows)) - loop, solution[rows])
    return solution


def _has_gain_one(loop: Array) -> bool:
    """Say whether I - loop is singular, whatever the units of the signals are."""
    scaled, _ = balanced(loop)
    smallest = np.linalg.svd(np.eye(len(loop)) - scaled, compute_uv=False)[-1]
    return bool(smallest < _SINGULAR * max(1, abs(scaled).max()))


def refuse_loops_through(nonlinear: Array, direct: Array, owners: Sequence[str]) -> None:
    """Raise if one of the `nonlinear` dependencies lies on a loop."""
    for loop in nx.strongly_connected_components(dependencies(nonlinear | (direct != 0))):
        if nonlinear[np.ix_(sorted(loop), sorted(loop))].any():
            raise ModelError(
                f"The algebraic loop through {blocks_on(loop, owners)} is not linear, so it is not "
                "solved. Put a lag, a dead time or a sample-and-hold into the loop."
            )
