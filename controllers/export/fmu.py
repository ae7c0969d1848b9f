"""Pack exported C as a unit for co-simulation, by the standard FMI 2.0."""

import os
import shutil
import subprocess
import sys
from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from uuid import UUID
from xml.etree.ElementTree import Element, SubElement, indent, tostring
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from ...errors import InputWarning, warn
from .c_text import filled
from .fmu_variables import PROGRAMME_POINTS, Interface

# The folder and the ending of a binary, by `sys.platform`. Any other is taken for Linux.
_PLATFORMS = {"win32": ("win", "dll"), "darwin": ("darwin", "dylib")}
_NO_LIMIT = 1e38  # not every simulator reads infinity, and this fits a float too


class _Variable(NamedTuple):
    """The wrapper finds a variable by its `type` and its `place`."""

    name: str
    role: str
    type: str
    place: int
    start: str
    meaning: str


_STATUS = _Variable("status", "output", "Integer", 0, "0", "The flags of the last sample")
_TAKE_OVER = _Variable(
    "take_over", "parameter", "Boolean", 0, "false", "Begin with the plant at rest where it is"
)
_MANUAL = _Variable("manual", "input", "Boolean", 1, "false", "Pass the given input on")
_POINTS = _Variable(
    "programme_points", "parameter", "Integer", 1, "0", "How many points take the place of r"
)
_OTHERS = {
    "estimator": [_STATUS, _TAKE_OVER],
    "compensator": [_STATUS, _TAKE_OVER, _MANUAL],
    "follower": [_STATUS, _TAKE_OVER, _MANUAL, _POINTS],
}


def write_fmu(
    path: Path, sources: Mapping[str, str], fields: Mapping[str, Any], interface: Interface
) -> None:
    """Write the archive: its description, the sources with a wrapper, and perhaps a binary."""
    name, reals = fields["name"], _reals(interface)
    variables = _with_unique_names([*reals, *_OTHERS[interface.kind]])
    guid = UUID(bytes=sha256(repr((sources, variables)).encode()).digest()[:16])
    places = np.cumsum([0, *(len(own.names) for own in interface.vectors.values())])
    wrapper = {
        **fields,
        "guid": f"{{{guid}}}",
        "kind": interface.kind.upper(),
        "places": ", ".join(map("{} = {}".format, [*interface.vectors, "REALS"], places)),
        "results": len(interface.vectors["RESULT"].names),
        "starts": ",\n    ".join(own.start for own in reals),
        "exact_period": repr(float(interface.period)),
        "exact_delay": repr(float(interface.delay)),
        "most_points": PROGRAMME_POINTS,
    }
    sources = {**sources, f"{name}_fmu.c": filled("fmu.c.in", wrapper)}
    entries = {"modelDescription.xml": _description(wrapper, variables, sources)}
    entries |= {f"sources/{file}": text.encode() for file, text in sources.items()}
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        for entry, content in (entries | _binary(name, sources)).items():
            archive.writestr(entry, content)


def _reals(interface: Interface) -> list[_Variable]:
    variables: list[_Variable] = []
    for own in interface.vectors.values():
        starts = np.full(len(own.names), own.starts, float).clip(-_NO_LIMIT, _NO_LIMIT).tolist()
        for name, start in zip(own.names, starts, strict=True):
            place = len(variables)
            variables.append(_Variable(name, own.role, "Real", place, repr(start), own.meaning))
    return variables


def _with_unique_names(variables: list[_Variable]) -> list[_Variable]:
    """Add underscores to a name that is taken. The user's own signals come first."""
    named: dict[str, _Variable] = {}
    for variable in variables:
        name = " ".join(variable.name.split())  # the standard allows no tab and no line break
        while name in named:
            name += "_"
        named[name] = variable._replace(name=name)
    return list(named.values())


def _description(
    fields: Mapping[str, Any], variables: list[_Variable], sources: Mapping[str, str]
) -> bytes:
    """Return the file modelDescription.xml."""
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=fields["name"],
        guid=fields["guid"],
        description=fields["title"],
        generationTool="pdeblocks, FMU format 1",
    )
    unit = SubElement(
        root,
        "CoSimulation",
        modelIdentifier=fields["name"],
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
    )
    files = SubElement(unit, "SourceFiles")
    for file in sources:
        if file.endswith(".c"):
            SubElement(files, "File", name=file)
    SubElement(root, "DefaultExperiment", startTime="0", stepSize=fields["exact_period"])

    listed = SubElement(root, "ModelVariables")
    for own in variables:
        is_continuous = own.role == "input" and own.type == "Real"
        variability = "continuous" if is_continuous else "discrete"
        element = SubElement(
            listed,
            "ScalarVariable",
            name=own.name,
            valueReference=str(own.place),
            description=own.meaning,
            causality=own.role,
            variability="tunable" if own.role == "parameter" else variability,
        )
        SubElement(element, own.type, {} if own.role == "output" else {"start": own.start})

    # An output changes only in a step, so no simulator sees an algebraic loop.
    structure = SubElement(root, "ModelStructure")
    for section, attributes in [("Outputs", {"dependencies": ""}), ("InitialUnknowns", {})]:
        unknowns = SubElement(structure, section)
        for index, own in enumerate(variables, start=1):
            if own.role == "output":
                SubElement(unknowns, "Unknown", attributes, index=str(index))
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True)


def _binary(name: str, sources: Mapping[str, str]) -> dict[str, bytes]:
    """Return the archive's entry for this computer, or none with a warning."""
    system, ending = _PLATFORMS.get(sys.platform, ("linux", "so"))
    library = f"{name}.{ending}"
    candidates = [os.environ.get("CC", ""), "cc", "gcc", "clang"]
    compiler = next(filter(None, map(shutil.which, candidates)), None)
    cause = "No C compiler was found"
    if compiler:
        with TemporaryDirectory() as folder:
            for file, text in sources.items():
                Path(folder, file).write_text(text, encoding="ascii")
            options = ["-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-o", library]
            command = [compiler, *options, *(file for file in sources if file.endswith(".c"))]
            run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
            if run.returncode == 0:
                bits = 64 if sys.maxsize > 2**32 else 32
                return {f"binaries/{system}{bits}/{library}": Path(folder, library).read_bytes()}
        cause = f"The compiler {Path(compiler).name} failed ({run.stderr.strip()[:200]})"
    warn(
        f"{cause}, so the FMU has its sources and no binary. Your simulator has to compile it, or "
        "set CC to gcc or clang.",
        InputWarning,
    )
    return {}
