"""What was written against a release, or stored with it, works as it did.

Each folder beside this file was made by `record.py` from one release, and never changes.
"""

import json
from pathlib import Path

import numpy as np
import pdeblocks as pb
import programs
import pytest
from c_programs import needs_c, run_c

HERE = Path(__file__).parent

# A default simulation warns once it misses 0.2% of the solution, so that is its accuracy.
ACCURACY = 2e-3

# Results that were wrong in a release: (release, program or design, variable).
CORRECTED = {
    # A reduced controller kept the rate, but its u was a third or more off the full one's.
    ("0.1.0", "robustness", "digital"),
    ("0.1.0", "tutorial", "digital"),
    ("0.1.0", "tutorial", "response"),
    ("0.1.0", "reduced", "design"),
    ("0.1.0", "sampled_reduced", "design"),
}

# Responses of loops whose design has limits. It is now a better optimum within the same ones.
WITH_BETTER_OPTIMUM = {
    ("0.2.0", "README", "response"),
    ("0.2.0", "tutorial", "response"),
    ("0.2.0", "barrel", "response"),
    ("0.2.0", "beside_a_pid", "response"),
}

# What a release itself gives with the lowest versions of numpy and scipy, where that differs from
# its record. Either is right: rounding decides whether a modal observer needs one more state.
WITH_LOWEST_VERSIONS = {("0.2.0", "transformations", "table: order"): [20, 20, 20, 11, 2]}


def pinned(pattern):
    paths = sorted(HERE.glob(f"*/{pattern}"))
    assert paths
    ids = [path.relative_to(HERE).as_posix() for path in paths]
    return pytest.mark.parametrize("path", paths, ids=ids)


def assert_close(found, expected, what):
    assert np.shape(found) == np.shape(expected), what
    found, expected = (np.asarray(values, complex) for values in (found, expected))  # None is NaN
    is_finite = np.isfinite(expected)
    assert np.array_equal(found[~is_finite], expected[~is_finite], equal_nan=True), what
    found, expected = found[is_finite], expected[is_finite]
    assert abs(found - expected).max(initial=0) <= ACCURACY * abs(expected).max(initial=0), what


def has_limits(value):
    return isinstance(value, pb.Design) and bool(value.wish.limits)


def assert_within_limits(design):
    limits, measures = design.wish.limits, design.robustness
    assert design.converged
    assert measures.peak_sensitivity <= limits.get("max_sensitivity", np.inf)
    assert measures.noise_gain <= limits.get("max_noise_gain", np.inf)


def assert_no_worse(design, released):
    assert_within_limits(design)
    assert design.wish.limits == released.wish.limits
    assert design.robustness.load_gain <= released.robustness.load_gain < np.inf


@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pinned("programs/*.*")
def test_a_released_program_gives_its_results(path, tmp_path, monkeypatch):
    release = path.parents[1]
    monkeypatch.chdir(tmp_path)
    variables = programs.run(path)
    found = programs.results(variables)
    for key, expected in np.load(release / "results" / f"{path.stem}.npz").items():
        other = WITH_LOWEST_VERSIONS.get((release.name, path.stem, key))
        if other and np.array_equal(found[key], other):
            continue
        name = key.split(":")[0]
        if has_limits(variables[name]):
            assert_within_limits(variables[name])
        elif (release.name, path.stem, name) not in CORRECTED | WITH_BETTER_OPTIMUM:
            assert_close(found[key], expected, key)


@pinned("plants/*.toml")
def test_a_released_plant_file_gives_its_results(path):
    design, found = programs.run_plant_file(path)
    released = np.load(path.with_suffix(".npz"))
    if has_limits(design):
        assert_no_worse(design, pb.load(path.parents[1] / "designs" / f"file_{path.stem}.npz"))
        assert found.keys() == set(released)
        return
    for key, expected in released.items():
        assert_close(found[key], expected, key)


@pinned("surface.json")
def test_every_released_name_takes_its_released_arguments(path):
    surface = programs.public_surface()
    for name, released in json.loads(path.read_text()).items():
        now = {key: (kind, is_required) for key, kind, is_required in surface[name]}
        for place, (key, kind, was_required) in enumerate(released):
            if kind == "POSITIONAL_OR_KEYWORD":
                assert surface[name][place][:2] == [key, kind], name
            if kind == "VAR_POSITIONAL":
                assert surface[name][place][1] == kind, name
            elif kind != "VAR_KEYWORD":
                assert was_required or not now[key][1], f"{name}: {key}"
        for key in now.keys() - {key for key, _, _ in released}:
            assert not now[key][1], f"{name}: {key}"


@pinned("designs/*.npz")
def test_a_released_design_opens_whole(path, tmp_path):
    design, released = pb.load(path), json.loads(path.with_suffix(".json").read_text())
    design.compensator.export(tmp_path / "now.npz")
    now = np.load(tmp_path / "now.npz")
    for key, matrix in np.load(path.parents[1] / "exports" / path.name).items():
        assert np.array_equal(now[key], matrix), key

    summary = design.summary()
    for key in ("format", "name", "converged", "order", "resolution", "sample_time", "fragile"):
        assert summary[key] == released[key], key
    for key in ("decay_rate", "achieved_decay_rate", "peak_sensitivity", "delay_margin"):
        assert_close(summary[key], released[key], key)
    for half in ("feedback", "observer"):
        for key in ("steps", "is_cascade", "conditions", "blocks", "assigned"):
            assert summary[half][key] == released[half][key], key
    assert summary.keys() >= released.keys()
    assert all(check.passed for check in design.verify())


@pinned("designs/*.npz")
def test_a_released_design_is_built_again_as_it_was(path):
    design = pb.load(path)
    rebuilt = design.retuned()
    if (path.parents[1].name, path.stem, "design") in CORRECTED:
        assert rebuilt.converged
        return
    if has_limits(design):
        assert_no_worse(rebuilt, design)
        return
    found = programs.design_figures(rebuilt)
    for key, expected in programs.design_figures(design).items():
        assert_close(found[key], expected, key)


USERS_C_PROGRAM = """
#include <stdio.h>
#include "NAME.h"

int main(void)
{
    NAME_state state;
    double y[UPPER_SIGNALS], u[UPPER_SIGNALS];
    NAME_init(&state);
    state.lower[0] = -30.0;
    state.upper[0] = 30.0;
    state.reference[0] = 0.5;
    for (int k = 0; k < 40; ++k) {
        y[0] = 0.05 * k * UPPER_SAMPLE_TIME;
        NAME_step(&state, y, u);
        printf("%.17g %.17g\\n", u[0], state.xi[0]);
    }
    return 0;
}
"""


def users_program(name):
    return USERS_C_PROGRAM.replace("NAME", name).replace("UPPER", name.upper())


@needs_c
@pytest.mark.parametrize(
    ("stem", "name"),
    [
        ("sampled", "sampled"),
        ("2nd loop", "controller_2nd_loop"),
        ("furnace_temperature_control", "furnace_temperature_cont"),
    ],
)
@pinned("exports/sampled.c")
def test_a_c_program_for_a_released_export_runs_with_a_new_one(path, stem, name, tmp_path):
    expected = run_c(tmp_path, users_program("sampled"), path)
    design = pb.load(path.parents[1] / "designs" / "sampled.npz")
    design.compensator.export(tmp_path / f"{stem}.c")
    found = run_c(tmp_path, users_program(name), tmp_path / f"{stem}.c")
    assert found == pytest.approx(expected, rel=1e-9)


COMMISSIONING_IN_C = """
#include <stdio.h>
#include "NAME.h"

int main(void)
{
    NAME_state state;
    double y[UPPER_OUTPUTS], u[UPPER_INPUTS];
    NAME_init(&state);
    for (int i = 0; i < UPPER_REFERENCES; ++i) state.reference[i] += 0.5;
    for (int i = 0; i < UPPER_INPUTS; ++i) {
        u[i] = 0.25;
        state.lower[i] = -30.0;
        state.upper[i] = 30.0;
    }
    for (int k = 0; k < 60; ++k) {
        int flags = 0;
        for (int i = 0; i < UPPER_OUTPUTS; ++i) y[i] = k == 50 ? 1e300 : 0.001 * k + 0.1 * i;
        if (k == 0) flags += NAME_start(&state, y, u);
        if (k == 30) flags += NAME_resume(&state, y, u);
        flags += k >= 20 && k < 30 ? NAME_manual(&state, y, u) : NAME_step(&state, y, u);
        printf("%d %.17g %.17g\\n", flags, u[UPPER_INPUTS - 1], state.xi[UPPER_STATES - 1]);
    }
    return 0;
}
"""


@needs_c
@pinned("exports/*.c")
def test_a_c_program_that_commissions_a_loop_runs_with_a_new_export(path, tmp_path):
    design = pb.load(path.parents[1] / "designs" / f"{path.stem}.npz")
    design.compensator.export(tmp_path / path.name)
    is_format_1 = "C format 1" in path.with_suffix(".h").read_text()  # it has only init and step
    template = USERS_C_PROGRAM if is_format_1 else COMMISSIONING_IN_C
    program = template.replace("NAME", path.stem).replace("UPPER", path.stem.upper())
    (tmp_path / "released").mkdir()  # so that the program does not find the new header beside it
    expected = run_c(tmp_path / "released", program, path)
    assert run_c(tmp_path, program, tmp_path / path.name) == pytest.approx(expected, rel=1e-6)
