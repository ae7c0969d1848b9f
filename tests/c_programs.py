"""Compile exported controllers as strictly as an embedded project would."""

import shutil
import subprocess

import numpy as np
import pytest

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror"]

needs_c = pytest.mark.skipif(not COMPILER, reason="there is no C compiler")


def run_c(folder, main, *sources, flags=()):
    """Build the text `main` with the source files, and return the numbers that it prints."""
    (folder / "main.c").write_text(main)
    includes = [f"-I{source.parent}" for source in sources]
    command = [COMPILER, *STRICT, *flags, *includes, folder / "main.c", *sources]
    subprocess.run([*command, "-o", folder / "main"], check=True)
    return np.loadtxt(subprocess.check_output([folder / "main"], text=True).splitlines())
