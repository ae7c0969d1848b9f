"""What each command does. Each returns the exit status."""

import json
import sys
from argparse import Namespace
from importlib.resources import files
from pathlib import Path

import numpy as np

from ..compensator.design import Design, solution_of
from ..compensator.reporting.summary import headline, remarks
from ..errors import ModelError, gathered_warnings
from ..files.plant_file import PlantFile, read_plant_file
from ..files.saved_design import load
from ..numerics.arrays import as_positive
from ..sim.response import Response
from ..support.atomic_files import staged
from ..support.figures import as_bytes

_OURS = ["controller.*", "compensator.npz", "design.npz", "summary.json", "report.html"]
_OURS += ["response.csv", "states.png", "odes.png", "norm.png", "inputs.png", "steps.png"]
MISSED = 3
"""The exit status of a design that was written, but misses its eigenvalues."""


def init(options: Namespace) -> int:
    """Write the example."""
    if options.file.exists():
        raise ModelError(
            f"{options.file} exists already, and is left as it is. Choose another name."
        )
    with staged(options.file.parent) as folder:
        (folder / options.file.name).write_bytes(
            (files(__package__) / "two_species.toml").read_bytes()
        )
    print(f"Wrote {options.file}. Next: pdeblocks run {options.file} -o out")
    return 0


def _read(options: Namespace) -> PlantFile:
    return read_plant_file(options.file, dict(options.set))


def _write_design(file: PlantFile, result: Design, folder: Path) -> None:
    summary = result.summary() | {"notes": list(file.notes)}
    (folder / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    result.compensator.export(folder / "compensator.npz")
    result.save(folder / "design.npz")


def _write_response(response: Response, folder: Path) -> None:
    y, u = response["y"], response["u"]
    names = ["t", *(f"{name}{k + 1}" for name in "yu" for k in range(len(y))), "norm"]
    table = np.vstack([response.time, y, u, response.norm()]).T
    np.savetxt(folder / "response.csv", table, "%.15g", ",", header=",".join(names), comments="")


def _written(folder: Path, names: list[str]) -> str:
    """List the new files, and those of ours that lie beside them from an earlier command."""
    older = [
        p.name for pattern in _OURS for p in sorted(folder.glob(pattern)) if p.name not in names
    ]
    note = f"\nNOT from this run, and left as they were: {', '.join(older)}" if older else ""
    return f"Wrote into {folder}: {', '.join(names)}{note}"


def simulate(options: Namespace) -> int:
    """Simulate the open loop."""
    from .report import surfaces

    file = _read(options)
    with staged(options.output) as folder:
        _write_response(response := file.simulate(), folder)
        (folder / "states.png").write_bytes(as_bytes(lambda: surfaces(response), "png"))
    print(*file.notes, _written(options.output, ["response.csv", "states.png"]), sep="\n")
    return 0


def design(options: Namespace, *, with_run: bool = False) -> int:
    """Design, and write the results."""
    file = _read(options)
    with staged(options.output) as folder:
        result = file.design()
        _write_design(file, result, folder)
        lines = [repr(result), *file.notes]
        if with_run:
            from .report import write_report

            response = file.simulate(result)
            _write_response(response, folder)
            write_report(file, result, response, folder)
            norm = response.norm()
            lines.append(
                f"Simulated to t = {response.time[-1]:g}: the norm goes "
                f"from {norm[0]:.3g} over a peak "
                f"of {norm.max():.3g} to {norm[-1]:.3g}."
            )
        names = sorted(path.name for path in folder.iterdir())
    print(*lines, _written(options.output, names), sep="\n\n")
    return 0 if solution_of(result).has_its_eigenvalues else MISSED


def run(options: Namespace) -> int:
    """Design and simulate."""
    return design(options, with_run=True)


def verify(options: Namespace) -> int:
    """Verify each step."""
    tolerance = as_positive(options.tolerance, "--tolerance")
    halves = zip(("feedback", "observer"), _read(options)._halves(), strict=True)
    checks = [(chain, check) for chain, half in halves for check in half.verify(tolerance)]
    if options.json:
        steps = [
            {"chain": chain, "name": c.name, "residual": min(c.residual, 1e308), "passed": c.passed}
            for chain, c in checks
        ]
        print(json.dumps({"format": 1, "tolerance": tolerance, "steps": steps}, indent=2))
    else:
        width = max(len(check.name) for _, check in checks)
        print(f"chain     {'step':{width}}  dynamics   inverse")
        for chain, c in checks:
            verdict = "ok" if c.passed else "FAILED"
            print(f"{chain}  {c.name:{width}}  {c.dynamics:8.1e}  {c.inverse:8.1e}  {verdict}")
    failed = [check.name for _, check in checks if not check.passed]
    if failed:
        print(
            f"error: the residual of {', '.join(failed)} is above {tolerance:g}.", file=sys.stderr
        )
    return int(bool(failed))


def export(options: Namespace) -> int:
    """Write the controller."""
    if options.format == "c" and options.sample_time is None:
        raise ModelError("C code needs --sample-time.")
    result = load(options.folder / "design.npz" if options.folder.is_dir() else options.folder)
    if options.sample_time is not None:
        as_positive(options.sample_time, "--sample-time")
    with gathered_warnings():
        limit = result.largest_sample_time()
    print(f"The largest stable sample time is about {limit:.3g}.")
    if options.sample_time is not None:
        result = result.sampled(options.sample_time)
    if options.reduce:
        result = result.reduced()
    folder = options.output or (
        options.folder if options.folder.is_dir() else options.folder.parent
    )
    path = folder / f"controller.{options.format}"
    written = result.compensator.export(path, title=result.name)
    print(
        *headline(solution_of(result)),
        *remarks(solution_of(result)),
        f"Wrote {' and '.join(map(str, written))}",
        sep="\n",
    )
    return 0 if solution_of(result).has_its_eigenvalues else MISSED
