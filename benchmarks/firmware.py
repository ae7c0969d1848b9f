"""The flash and the RAM that the examples' controllers need on a Cortex-M4, in floats."""

import io
import runpy
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from common import Row
from matplotlib import pyplot

CORTEX_M4 = "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16"
COMPILE = f"arm-none-eabi-gcc {CORTEX_M4} -std=c99 -Os -Wdouble-promotion -Werror -fstack-usage -c"


def _example(name: str) -> dict[str, Any]:
    pyplot.switch_backend("agg")
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))


def _size(work: str, exported: Any) -> Row:
    """The stack is that of all functions together, which no chain of calls exceeds."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        exported.export(folder / "k.c", precision="single")
        (folder / "all.c").write_text('#include "k.c"\nk_state state;\n')
        subprocess.run([*COMPILE.split(), "all.c"], cwd=folder, check=True)
        table = subprocess.check_output(["arm-none-eabi-size", folder / "all.o"], text=True)
        stack = sum(int(line.split()[-2]) for line in (folder / "all.su").read_text().splitlines())
    flash, _, state = map(int, table.splitlines()[1].split()[:3])
    return Row(work, f"{flash / 1e3:.1f} kB of flash; {state:,} B of state, {stack:,} B of stack")


def sizes() -> Iterator[Row]:
    """Cross-compile each, with Debian's gcc-arm-none-eabi."""
    yield _size("battery.py: the compensator", _example("battery")["design"].compensator)
    barrel = _example("barrel")["design"].sampled(5.0)
    yield _size("barrel.py: the compensator for three zones, at 5 s", barrel.compensator)
    yield _size("cell_core.py: the estimator", _example("cell_core")["sensor"])
    plate = _example("plate")
    reduced = plate["design"].sampled(1.0).reduced().compensator
    yield _size("plate.py: the compensator alone, reduced", reduced)
    yield _size("plate.py: the follower, with its bound on the steel", plate["follower"])
    yield _size("kiln.py: the follower", _example("kiln")["follower"])
