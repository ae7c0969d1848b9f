"""The command line. The numerical packages are imported only once the arguments make sense."""

import argparse
import gc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .. import __version__
from ..errors import PdeblocksError, PlantFileError, warnings_sent_to
from .templates import TEMPLATES

# As in a shell, the exit status after a signal is 128 plus its number: SIGINT is 2, and SIGPIPE 13.
_INTERRUPTED = 130
_BROKEN_PIPE = 141
# The garbage collector runs after this many new objects.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected name=value, but found {text!r}")
    return name.strip(), value


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pdeblocks",
        description="Output feedback for a diffusion process between an actuator and a sensor.",
        epilog="To begin: pdeblocks init plant.toml, and then pdeblocks run plant.toml -o out",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"pdeblocks {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    init = command("init", "write a commented plant file to start from")
    init.add_argument(
        "--template",
        choices=TEMPLATES,
        default="paper",
        help="; ".join(f"{name}: {text}" for name, (_, text) in TEMPLATES.items()),
    )
    init.add_argument("file", type=Path, metavar="FILE", help="the file to create")

    design = command("design", "design a compensator, and write it with a summary")
    _add_plant_file(design)
    _add_output(design)

    run = command("run", "design, simulate the loop, and write figures and a report too")
    _add_plant_file(run)
    _add_output(run)

    verify = command("verify", "check every step of the feedback and the observer")
    _add_plant_file(verify)
    verify.add_argument("--json", action="store_true", help="print JSON, not a table")
    verify.add_argument(
        "--tolerance", type=float, default=1e-5, help="largest residual; default: 1e-5"
    )

    simulate = command("simulate", "simulate the plant alone, also one that has no design")
    _add_plant_file(simulate)
    _add_output(simulate)

    fit = command("fit", "fit the parameters that [fit] names to logs, and write the file anew")
    _add_plant_file(fit)
    fit.add_argument("logs", type=Path, nargs="+", metavar="LOG", help="a table of text, as CSV")
    _add_output(fit)

    draw = command("draw", "draw the plant's block diagram")
    _add_plant_file(draw)
    draw.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("plant.png"),
        metavar="PICTURE",
        help="a .png, .svg, .pdf or .dot file; default: plant.png",
    )
    view = draw.add_mutually_exclusive_group()
    view.add_argument("--expand", action="store_true", help="a box for each component of a PDE")
    view.add_argument("--along-z", action="store_true", help="each PDE as a bar with its z axis")

    export = command("export", "write the controller of a design, sampled or not")
    export.add_argument("folder", type=Path, metavar="DIR", help="what `design` or `run` wrote")
    export.add_argument(
        "--sample-time", type=float, metavar="T", help="for C or an FMU, unless [following] has it"
    )
    export.add_argument("--delay", type=float, help="from reading y to applying u; default: 0")
    export.add_argument(
        "--format", choices=["c", "fmu", "mat", "npz"], default="npz", help="default: npz"
    )
    export.add_argument(
        "--precision",
        choices=["double", "single"],
        default="double",
        help="of C and an FMU; default: double",
    )
    export.add_argument(
        "--reduce", action="store_true", help="the lowest order that keeps 95%% of the rate"
    )
    export.add_argument("--plain", action="store_true", help="leave the follower out")
    export.add_argument("-o", "--output", type=Path, metavar="DIR", help="default: the same DIR")
    return parser


def _add_plant_file(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", type=Path, metavar="FILE", help="a plant file")
    command.add_argument(
        "--set",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="override an entry of [parameters]; may be repeated",
    )


def _add_output(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-o", "--output", type=Path, default=Path("out"), metavar="DIR", help="default: out"
    )


@contextmanager
def _printing_warnings() -> Iterator[None]:
    """Print each of the package's warnings once, as one line."""
    shown = set()

    def show(message: str) -> None:
        if message not in shown:
            shown.add(message)
            print(f"warning: {message}", file=sys.stderr)

    with warnings_sent_to(show):
        yield


@contextmanager
def _without_inherited_backend() -> Iterator[None]:
    """Hide MPLBACKEND, which a notebook sets to a backend that this environment may not have.

    matplotlib refuses to be imported then, though the commands only write files.
    """
    inherited = os.environ.pop("MPLBACKEND", None)
    try:
        yield
    finally:
        if inherited is not None:
            os.environ["MPLBACKEND"] = inherited


def _with_file_name(error: PdeblocksError, options: argparse.Namespace) -> str:
    """Return an error's message after the name of the plant file, unless it names that itself."""
    reads_plant_file = "file" in options and options.command != "init"
    if reads_plant_file and not isinstance(error, PlantFileError):
        return f"{options.file}: {error}"
    return str(error)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a plant's name on a narrow code page
    try:
        from . import commands  # numpy and scipy are slow to import

        with _printing_warnings(), _without_inherited_backend():
            return int(getattr(commands, options.command)(options))
    except PdeblocksError as error:
        print(f"error: {_with_file_name(error, options)}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: there is not enough memory. Ask for fewer points.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\ninterrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes stdout as it ends, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE


def program() -> int:
    """Run `main` as a whole process, which need not tidy its memory at the end."""
    # Importing scipy and matplotlib makes very many objects that stay. With its usual
    # threshold, the collector would search them again and again, and once more at the exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()
    return status
