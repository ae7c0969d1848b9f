"""Compile exported controllers as strictly as an embedded project would."""

import ctypes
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


# Gives the fields of a follower's state by functions, so that Python need not know its layout.
ACCESS = """
#include "follower.c"
follower_state state;
double *field(int k);
double *field(int k)
{
    double *fields[] = {state.reference, state.lower, state.upper, state.rate_lower,
                        state.rate_upper};
    return fields[k];
}
int iterations(void);
int iterations(void) { return state.iterations; }
"""
FIELDS = ("reference", "lower", "upper", "rate_lower", "rate_upper")


class CompiledFollower:
    """The C code of a follower, which is called as its `running()` is."""

    def __init__(self, follower, folder, flags=("-O2",)):
        follower.export(folder / "follower.c")
        (folder / "access.c").write_text(ACCESS)
        command = [COMPILER, *STRICT, *flags, "-shared", "-fPIC", "-nostdlib", folder / "access.c"]
        subprocess.run([*command, "-o", folder / "follower.so"], check=True)
        code = ctypes.CDLL(str(folder / "follower.so"))
        code.field.restype = ctypes.POINTER(ctypes.c_double)
        state = ctypes.byref(ctypes.c_char.in_dll(code, "state"))
        code.follower_init(state)
        sizes = [len(follower.default_reference)] + [len(follower.default_input)] * 4
        vars(self).update(code=code, state=state, sizes=sizes, flags=0, iterations=[], kept=[])

    def __setattr__(self, name, value):
        place = FIELDS.index(name)
        np.ctypeslib.as_array(self.code.field(place), [self.sizes[place]])[:] = value

    def _call(self, name, *vectors):
        arrays = [np.array(vector, float, ndmin=1) for vector in vectors if vector is not None]
        function = getattr(self.code, f"follower_{name}")
        vars(self)["flags"] = function(self.state, *(array.ctypes for array in arrays))
        return arrays[-1]

    def programme(self, times, values):
        self.kept[:] = np.array(times, float), np.array(np.transpose(values), float, order="C")
        arrays = (array.ctypes for array in self.kept)
        return self.code.follower_programme(self.state, *arrays, len(times))

    def step(self, y, known=None):
        u = self._call("step", y, known, np.zeros(self.sizes[1]))
        self.iterations.append(self.code.iterations())
        return u

    def start(self, y, u, known=None):
        self._call("start", y, known, u)

    def manual(self, y, u, known=None):
        self._call("manual", y, known, u)

    def resume(self, y, u, known=None):
        self._call("resume", y, known, u)
