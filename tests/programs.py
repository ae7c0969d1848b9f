"""Run an example or a page of the manual, and take down what it computed."""

import inspect
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pdeblocks as pb
from pdeblocks.cli.main import main

CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)
SETUP_COMMANDS = ("make", "pip", "python3", ".", "pytest")  # .ci/run covers these


def run(path):
    """Run a program in the current folder, and return its variables."""
    if path.suffix == ".py":
        return runpy.run_path(str(path), run_name="__main__")
    variables = {"__name__": "__main__"}
    for language, code in CODE_BLOCK.findall(path.read_text("utf-8")):
        if language == "python":
            exec(compile(code, str(path), "exec"), variables)
        elif language == "toml":  # the first line is a comment with the file's name
            file = Path(code.split()[1])
            file.write_text(code, "utf-8")
            assert pb.read_plant_file(file).design().converged
        elif language == "sh":
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                if program == "pdeblocks":
                    assert main(arguments) == 0
                else:
                    assert program in SETUP_COMMANDS
        else:
            assert language in ("text", "c", "matlab")
    return variables


def design_figures(design):
    """Return what a design does, in terms that do not depend on its controller's coordinates."""
    control = design.compensator
    omega = design.decay_rate * np.geomspace(0.1, 10, 9)
    figures = {
        "order": control.order,
        "promised rate": design.decay_rate,
        "achieved rate": design.spectrum.decay_rate,
        "peak sensitivity": design.robustness.peak_sensitivity,
        "frequency response": control.frequency_response(omega),
    }
    if control.D_reference is not None:
        figures["set-point gain"] = control.D_reference
    return figures


def results(variables):
    """Return the numbers in a program's designs, responses and tables, by "variable: figure"."""
    found = {}
    for name, value in variables.items():
        figures = {}
        if isinstance(value, pb.Design):
            figures = design_figures(value)
        elif isinstance(value, pb.Response):
            every = slice(None, None, len(value.time) // 25)
            figures = {signal: value[signal][:, every] for signal in value.graph.outputs}
        elif isinstance(value, pb.SteadyState):
            figures = {signal: value[signal] for signal in value.graph.outputs}
        elif isinstance(value, pb.Results):
            numeric = (c for c in value.columns if value[c].dtype != object)
            figures = {column: value[column] for column in numeric if column != "design_time"}
        found |= {f"{name}: {figure}": np.asarray(data) for figure, data in figures.items()}
    return found


def run_plant_file(path):
    """Return a plant file's design, and the numbers in it and in its loop's response."""
    file = pb.read_plant_file(path)
    design = file.design()
    return design, results({"design": design, "response": file.simulate(design)})


def _parameters(function):
    return [
        [parameter.name, parameter.kind.name, parameter.default is parameter.empty]
        for parameter in inspect.signature(function).parameters.values()
    ]


def public_surface():
    """Return each public name and member, with [name, kind, is required] for its parameters."""
    surface = {}
    for name in pb.__all__:
        item = getattr(pb, name)
        if inspect.isclass(item) and issubclass(item, BaseException):
            surface[name] = []
            continue
        surface[name] = _parameters(item)
        if inspect.isclass(item):
            for key, member in inspect.getmembers(item):
                if not key.startswith("_"):
                    is_method = inspect.isroutine(member) and callable(member)
                    surface[f"{name}.{key}"] = _parameters(member) if is_method else []
    return surface
