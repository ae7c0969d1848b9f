"""A sampled compensator as C99, with no dependencies and no allocation."""

from __future__ import annotations

import re
from pathlib import Path
from string import Template
from typing import TYPE_CHECKING

import numpy as np

from ..errors import ModelError
from ..numerics.arrays import Array

if TYPE_CHECKING:
    from .compensator import Compensator

_HEADER = Template("""\
/* $title
 *
 * Written by pdeblocks, C format 1. Call ${name}_init once, and then ${name}_step
 * every ${NAME}_SAMPLE_TIME. Apply u at once, and hold it until the next call.
 * The gains need double precision.
 */
#ifndef ${NAME}_H_INCLUDED
#define ${NAME}_H_INCLUDED

#define ${NAME}_STATES $states
#define ${NAME}_SIGNALS $signals
#define ${NAME}_SAMPLE_TIME $period

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double xi[${NAME}_STATES];
    double lower[${NAME}_SIGNALS]; /* limits of u; none after init */
    double upper[${NAME}_SIGNALS];
$reference_field} ${name}_state;

void ${name}_init(${name}_state *state);
void ${name}_step(${name}_state *state, const double y[${NAME}_SIGNALS], double u[${NAME}_SIGNALS]);

#ifdef __cplusplus
}
#endif

#endif
""")

_SOURCE = Template("""\
/* $title
 *
 * u = C xi + D y, clipped to its limits;  xi = A xi + B y + B_applied (what the clipping added).
 */
#include "$header"

enum { STATES = ${NAME}_STATES, SIGNALS = ${NAME}_SIGNALS };

$matrices
static double dot(const double *row, const double *vector, int size)
{
    double sum = 0.0;
    for (int i = 0; i < size; ++i) {
        sum += row[i] * vector[i];
    }
    return sum;
}

void ${name}_init(${name}_state *state)
{
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = 0.0;
    }
    for (int i = 0; i < SIGNALS; ++i) {
        state->lower[i] = -1e308;
        state->upper[i] = 1e308;
$reference_init    }
}

void ${name}_step(${name}_state *state, const double y[${NAME}_SIGNALS], double u[${NAME}_SIGNALS])
{
    double applied[SIGNALS], clipping[SIGNALS], next[STATES];
    for (int i = 0; i < SIGNALS; ++i) {
        double demand = dot(C[i], state->xi, STATES) + dot(D[i], y, SIGNALS);
$reference_output        applied[i] = demand < state->lower[i] ? state->lower[i] : demand;
        applied[i] = demand > state->upper[i] ? state->upper[i] : applied[i];
        clipping[i] = applied[i] - demand;
    }
    for (int i = 0; i < STATES; ++i) {
        next[i] = dot(A[i], state->xi, STATES) + dot(B[i], y, SIGNALS);
$reference_state        next[i] += dot(B_applied[i], clipping, SIGNALS);
    }
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = next[i];
    }
    for (int i = 0; i < SIGNALS; ++i) {
        u[i] = applied[i];
    }
}
""")

_REFERENCE = {
    "reference_field": "    double reference[{NAME}_SIGNALS]; /* set-point; zero after init */\n",
    "reference_init": "        state->reference[i] = 0.0;\n",
    "reference_output": "        demand += dot(D_reference[i], state->reference, SIGNALS);\n",
    "reference_state": "        next[i] += dot(B_reference[i], state->reference, SIGNALS);\n",
}


def _matrix(name: str, values: Array) -> str:
    rows = []
    for row in values:
        lines = (
            ", ".join(map(repr, part.tolist())) for part in np.split(row, range(3, len(row), 3))
        )
        rows.append("    {" + ",\n     ".join(lines) + "},\n")
    return (
        f"static const double {name}[{len(values)}][{values.shape[1]}] = {{\n{''.join(rows)}}};\n"
    )


def c_files(compensator: Compensator, path: Path, title: str) -> dict[str, str]:
    """Return the source file and its header, by name."""
    if not compensator.sample_time:
        raise ModelError("C code needs a sampled compensator. Give a sample time.")
    name = re.sub(r"[^A-Za-z0-9]+", "_", path.stem).strip("_")[:24]
    name = name if name[:1].isalpha() else f"controller_{name}".rstrip("_")
    matrices = ["A", "B", "C", "D", "B_applied", "B_reference", "D_reference"]
    has_reference = compensator.B_reference is not None
    fields = {
        # Without *, /, ? and \, no text can end the comment, splice a line or form a trigraph.
        "title": re.sub(r"[^A-Za-z0-9 .,:;()=+_-]", "_", title)[:200]
        or "An output-feedback controller",
        "name": name,
        "NAME": name.upper(),
        "header": f"{name}.h",
        "states": compensator.order,
        "signals": len(compensator.C),
        "period": repr(compensator.sample_time),
        "matrices": "\n".join(
            _matrix(m, getattr(compensator, m)) for m in matrices[: 7 if has_reference else 5]
        ),
    } | {key: line.format(NAME=name.upper()) * has_reference for key, line in _REFERENCE.items()}
    return {path.name: _SOURCE.substitute(fields), f"{name}.h": _HEADER.substitute(fields)}
