"""Compile exported controllers as strictly as an embedded project would."""

import ctypes
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror"]
STRICT += ["-Wdouble-promotion"]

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


# Runs a controller on a plant x = A x + B u, y = C x + offset, which computes with doubles.
LOOP = """
#include "k.c"
k_state k;
int run(const double *F, const double *G, const double *H, int n, double *x, double *spare,
        const double *offset, const double *reference, const double *limits, int count, double *ys);
int run(const double *F, const double *G, const double *H, int n, double *x, double *spare,
        const double *offset, const double *reference, const double *limits, int count, double *ys)
{
    int flags = 0;
    real y[K_OUTPUTS], u[K_INPUTS];
    k_init(&k);
    for (int i = 0; i < K_INPUTS && limits; ++i) {
        k.lower[i] = (real)limits[0], k.upper[i] = (real)limits[1];
    }
    for (int i = 0; i < K_REFERENCES; ++i) k.reference[i] = (real)reference[i];
    for (int s = 0; s < count; ++s, ys += K_OUTPUTS) {
        for (int i = 0; i < K_OUTPUTS; ++i) {
            ys[i] = offset[i];
            for (int j = 0; j < n; ++j) ys[i] += H[i * n + j] * x[j];
            y[i] = (real)ys[i];
        }
        flags |= k_step(&k, y, u);
        for (int i = 0; i < n; ++i) {
            spare[i] = 0;
            for (int j = 0; j < n; ++j) spare[i] += F[i * n + j] * x[j];
            for (int j = 0; j < K_INPUTS; ++j) spare[i] += G[i * K_INPUTS + j] * (double)u[j];
        }
        for (int i = 0; i < n; ++i) x[i] = spare[i];
    }
    return flags;
}
"""


def loop_in_c(controller, precision, system, reference, samples, folder, limits=None, offset=0.0):
    """Return y at each sample, and all flags that were raised, for a sampled plant (A, B, C)."""
    folder = Path(tempfile.mkdtemp(dir=folder))  # a library is loaded once for each path
    controller.export(folder / "k.c", precision=precision)
    (folder / "loop.c").write_text(LOOP)
    command = [COMPILER, *STRICT, "-O2", "-ffast-math", "-fPIC", "-c", "loop.c"]
    subprocess.run(command, check=True, cwd=folder)
    subprocess.run([COMPILER, "-shared", "loop.o", "-o", "loop.so"], check=True, cwd=folder)

    def given(values):
        return np.ascontiguousarray(values, float).ctypes

    (p, n), run = system[2].shape, ctypes.CDLL(str(folder / "loop.so")).run
    ys, vectors = np.zeros((samples, p)), [np.zeros(n), np.zeros(n), np.full(p, offset), reference]
    ends = limits and given(limits)
    flags = run(*map(given, system), n, *map(given, vectors), ends, samples, ys.ctypes)
    return ys, flags
