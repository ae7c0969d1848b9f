"""What each command does. Each returns the exit status."""

import csv
import json
import re
import sys
from argparse import Namespace
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np

from ..controllers.compensator import signals_of
from ..errors import ModelError, gathered_warnings
from ..files.designs.loading import load
from ..files.logs.cells import is_value
from ..files.plant_file import PlantFile, design_halves, is_driven, read_plant_file
from ..numerics.arrays import as_positive, format_numbers
from ..reports.summary import headline, indented, remarks
from ..sim.results.response import Response
from ..support.atomic_files import staged
from ..support.figures import as_bytes
from ..support.progress import busy
from ..synthesis.design import Design
from ..synthesis.following.follower import Follower
from ..synthesis.following.making import made_again
from ..synthesis.halves.half_design import has_its_eigenvalues
from ..synthesis.promise import meets_promise
from ..transforms.verify import Verification
from .templates import TEMPLATES

MISSED = 3
"""The exit status of a design that was written but misses its eigenvalues, or of a fit that
did not converge."""

VERIFY_FORMAT = 1

# Patterns for all the files that the commands write.
_OUR_FILES = (
    "controller.*",
    "compensator.npz",
    "design.npz",
    "summary.json",
    "report.html",
    "response.csv",
    "states.png",
    "odes.png",
    "norm.png",
    "inputs.png",
    "steps.png",
)
# JSON has no infinity. This stands in for it, near the largest double.
_HUGE = 1e308


def init(options: Namespace) -> int:
    """Write a template."""
    if options.file.exists():
        raise ModelError(
            f"{options.file} exists already, and is left as it is. Choose another name."
        )
    example = files(__package__) / TEMPLATES[options.template][0]
    with staged(options.file.parent) as folder:
        (folder / options.file.name).write_bytes(example.read_bytes())
    print(f"Wrote {options.file}. Next: pdeblocks run {options.file} -o out")
    return 0


def simulate(options: Namespace) -> int:
    """Simulate the open loop."""
    from .figures import states  # matplotlib is slow to import

    file = _read(options)
    with staged(options.output) as folder:
        response = file.simulate()
        _write_response(response, folder)
        (folder / "states.png").write_bytes(as_bytes(lambda: states(response), "png"))
    if not response.norm().any():
        print("Every state stays at zero. In [simulation], give the plant an input or a start.")
    print(*file.notes, _written(options.output, ["response.csv", "states.png"]), sep="\n")
    return 0


def fit(options: Namespace) -> int:
    """Fit a file's parameters to logs."""
    from .fitting import fit_file  # matplotlib and scipy's optimisers are slow to import

    result, names = fit_file(options.file, dict(options.set), options.logs, options.output)
    print(repr(result), f"Wrote into {options.output}: {', '.join(names)}", sep="\n\n")
    return 0 if result.converged else MISSED


def draw(options: Namespace) -> int:
    """Draw the plant."""
    kind = options.output.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf", "dot") or (kind == "dot" and options.along_z):
        raise ModelError(
            f"The picture's name must end in .png, .svg or .pdf, or for a diagram in .dot, but is "
            f"{options.output.name}."
        )
    plant = _read(options).plant
    if kind == "dot":
        picture = plant.to_dot(expand=options.expand).encode()
    else:
        view = plant.draw_along_z if options.along_z else partial(plant.draw, expand=options.expand)
        picture = as_bytes(view, kind)
    with staged(options.output.parent) as folder:
        (folder / options.output.name).write_bytes(picture)
    print(f"Wrote {options.output}")
    return 0


def design(options: Namespace, *, with_run: bool = False) -> int:
    """Design, and write the results."""
    file = _read(options)
    with busy("Working"), staged(options.output) as folder:
        result = file.design()
        _write_design(file, result, folder)
        paragraphs = [repr(result), *file.notes]
        if with_run:
            paragraphs.append(_simulate_and_report(file, result, folder))
        names = sorted(path.name for path in folder.iterdir())
    print(*paragraphs, _written(options.output, names), sep="\n\n")
    return _status_of(result)


def run(options: Namespace) -> int:
    """Design and simulate."""
    return design(options, with_run=True)


def verify(options: Namespace) -> int:
    """Verify each step."""
    tolerance = as_positive(options.tolerance, "--tolerance")
    feedback, observer = design_halves(_read(options))
    checks = [("feedback", check) for check in feedback.verify(tolerance)]
    checks += [("observer", check) for check in observer.verify(tolerance)]
    print(_checks_as_json(checks, tolerance) if options.json else _checks_as_table(checks))
    failed = ", ".join(check.name for _, check in checks if not check.passed)
    if failed:
        print(f"error: the residual of {failed} is above {tolerance:g}.", file=sys.stderr)
        return 1
    return 0


def export(options: Namespace) -> int:
    """Write the controller."""
    if options.folder.suffix.lower() == ".toml":
        raise ModelError(
            f"`export` takes a design, and not a plant file. First run `pdeblocks design "
            f"{options.folder} -o out`, and then `pdeblocks export out`."
        )
    # The argument is a folder, or else the saved design itself.
    source = options.folder / "design.npz" if options.folder.is_dir() else options.folder
    saved = load(source)
    result = saved.design if isinstance(saved, Follower) else saved
    follower = saved if isinstance(saved, Follower) else saved.follower
    folder = options.output or source.parent
    if options.sample_time is not None:
        as_positive(options.sample_time, "--sample-time")
    is_code = options.format in ("c", "fmu")
    if follower and is_code and not options.plain:
        return _export_follower(follower, options, folder)
    if is_code and options.sample_time is None:
        raise ModelError(f"{'C code' if options.format == 'c' else 'An FMU'} needs --sample-time.")
    if options.delay and options.sample_time is None:
        raise ModelError("--delay needs --sample-time.")
    with gathered_warnings():
        limit = result.largest_sample_time()
    if np.isfinite(limit):
        print(f"The largest stable sample time is about {limit:.3g}.")
    else:
        print("The loop is stable at every sample time.")
    if options.sample_time is not None:
        result = result.sampled(options.sample_time, delay=options.delay or 0.0)
    if options.reduce:
        order = result.compensator.order
        result = result.reduced()
        if result.compensator.order == order:
            print("No smaller controller keeps the rate and the response, so this is the full one.")
    written = result.compensator.export(
        folder / f"controller.{options.format}", title=result.name, precision=options.precision
    )
    print(*headline(result), *remarks(result), sep="\n")
    print(f"Wrote {' and '.join(map(str, written))}")
    return _status_of(result)


def _export_follower(follower: Follower, options: Namespace, folder: Path) -> int:
    """Write a follower as it was saved, or made again with other timing or a lower order."""
    result = follower.design
    if options.sample_time is not None or options.delay is not None:
        delay = follower.delay if options.delay is None else options.delay
        result = result.sampled(options.sample_time or follower.period, delay=delay)
    if options.reduce:
        result = result.reduced()
    if result is not follower.design:
        follower = made_again(follower, result)
    written = follower.export(
        folder / f"controller.{options.format}", title=result.name, precision=options.precision
    )
    print(repr(follower), *indented([], remarks(result, has_follower=True)), sep="\n")
    print(f"Wrote {' and '.join(map(str, written))}")
    return _status_of(result)


def _read(options: Namespace) -> PlantFile:
    return read_plant_file(options.file, dict(options.set))


def _status_of(result: Design) -> int:
    """Judge the eigenvalues of the loop and of both halves, whatever the kernels' residuals."""
    halves = result.feedback, result.observer
    return 0 if meets_promise(result) and all(map(has_its_eigenvalues, halves)) else MISSED


def _write_design(file: PlantFile, result: Design, folder: Path) -> None:
    summary = result.summary() | {"notes": list(file.notes)}
    (folder / "summary.json").write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n")
    result.compensator.export(folder / "compensator.npz")
    result.save(folder / "design.npz")


def _write_response(response: Response, folder: Path) -> None:
    """Write t, y, u and the norm, and then every other signal."""
    graph = response.graph
    usual = [name for name in ("y", "u") if name in graph and graph[name].is_signal]
    others = [name for name in graph if graph[name].is_signal and name not in usual]
    columns = [("t", response.time)]
    for name in usual:
        columns += [(f"{name}{k}", row) for k, row in enumerate(response[name], start=1)]
    columns.append(("norm", response.norm()))
    for name in others:
        for k, row in enumerate(response[name], start=1):
            heading = f"{name}{k}" if graph[name].size > 1 else name
            is_taken = any(heading == other for other, _ in columns)
            columns.append((f"{heading} (signal)" if is_taken else heading, row))
    names, values = zip(*columns, strict=True)
    with (folder / "response.csv").open("w", encoding="utf-8") as stream:
        csv.writer(stream, lineterminator="\n").writerow(map(_as_text, names))
        np.savetxt(stream, np.column_stack(values), "%.15g", ",")


def _as_text(heading: str) -> str:
    """Return a heading that a spreadsheet takes neither for a formula nor for a number.

    One that parts columns at semicolons or tabs begins a new cell after each.
    """
    if is_value(heading):
        return f"'{heading}"
    return re.sub(r'(^|[;\t\r\n])(?=[\s"]*[-=+@])', r"\1'", heading)


def _simulate_and_report(file: PlantFile, result: Design, folder: Path) -> str:
    """Write the loop's response, the figures and the report, and return a sentence on the run."""
    from .report import write_report  # matplotlib is slow to import

    response = file.simulate(result)
    _write_response(response, folder)
    write_report(file, result, response, folder)
    if is_driven(file):
        _, _, output = signals_of(file.plant, result.compensator)
        y = format_numbers(response[output][:, -1], 4)
        return f"Simulated to t = {response.time[-1]:g}, where y is {y}."
    norm = response.norm()
    return (
        f"Simulated to t = {response.time[-1]:g}: the norm goes from {norm[0]:.3g} "
        f"over a peak of {norm.max():.3g} to {norm[-1]:.3g}."
    )


def _written(folder: Path, names: list[str]) -> str:
    """List the new files, and those of ours that lie beside them from an earlier command."""
    present = [path.name for pattern in _OUR_FILES for path in sorted(folder.glob(pattern))]
    older = [name for name in present if name not in names]
    text = f"Wrote into {folder}: {', '.join(names)}"
    if older:
        text += f"\nNOT from this run, and left as they were: {', '.join(older)}"
    return text


def _checks_as_json(checks: list[tuple[str, Verification]], tolerance: float) -> str:
    steps = [
        {
            "chain": chain,
            "name": check.name,
            "residual": min(check.residual, _HUGE),
            "passed": check.passed,
        }
        for chain, check in checks
    ]
    return json.dumps({"format": VERIFY_FORMAT, "tolerance": tolerance, "steps": steps}, indent=2)


def _checks_as_table(checks: list[tuple[str, Verification]]) -> str:
    width = max(len(check.name) for _, check in checks)
    lines = [f"chain     {'step':{width}}  dynamics   inverse"]
    for chain, check in checks:
        residuals = f"{check.dynamics:8.1e}  {check.inverse:8.1e}"
        verdict = "ok" if check.passed else "FAILED"
        lines.append(f"{chain}  {check.name:{width}}  {residuals}  {verdict}")
    return "\n".join(lines)
