"""C in floats, beside the same C in doubles, on finite volumes."""

import re
import shutil
import subprocess
from dataclasses import replace

import heated
import numpy as np
import pdeblocks as pb
import pytest
from c_programs import STRICT, loop_in_c, needs_c, run_c
from plants import FEEDBACK, OBSERVER, PAPER

pytestmark = needs_c
ARM = shutil.which("arm-none-eabi-gcc")
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-O2"]


def both(controller, plant, reference, samples, folder, **options):
    system = *plant.sampled(controller.sample_time), plant.outputs["y"]
    return (
        loop_in_c(controller, precision, system, reference, samples, folder, **options)
        for precision in ("double", "single")
    )


@pytest.mark.parametrize("kind", heated.KINDS)
def test_at_a_thousandth_of_the_time_constant_y_is_that_of_doubles(kind, tmp_path):
    plant = heated.KINDS[kind](np.random.default_rng(1))
    design = heated.tuned(plant)
    control = design.sampled(1e-3 / design.decay_rate).compensator.about(y=20.0)
    r = np.full(len(plant.outputs["y"]), 200.0)
    (exact, _), (y, flags) = both(control, plant, r, 16_000, tmp_path, offset=20.0)
    assert abs(y - exact).max() < 1e-5 * 200 and flags == 0
    assert y[-1] == pytest.approx(200, rel=1e-5)


def test_an_unstable_rod_with_a_high_gain_keeps_its_digits(tmp_path):
    rod = pb.standard_plant(Lambda=1, A=6, F0=-5, B0=5, C=1, F1=-2, B=2, C1=1)
    design = pb.design(rod, 2.0, integral=True)
    assert design.robustness.noise_gain > 3000
    model = pb.to_control(rod, resolution=16).sample(5e-4)
    control, system = design.sampled(5e-4).compensator, (model.A, model.B, model.C)
    exact, y = (
        loop_in_c(control, precision, system, [200.0], 10_000, tmp_path)[0]
        for precision in ("double", "single")
    )
    assert abs(y - exact).max() < 1e-5 * 200 < 199 < y[-1, 0]


@pytest.fixture(scope="module")
def plate():
    plant = heated.plate()
    return plant, pb.design(plant.graph, integral=True, max_sensitivity=1.4, max_noise_gain=1e4)


DRIFT = """
#include <stdio.h>
#include "k.h"
int main(void)
{
    k_state k;
    float y[1] = {180.0f}, u[1] = {9000.0f};
    k_init(&k);
    k.reference[0] = 180.0f;
    k_start(&k, y, u);
    for (int stage = 0; stage < 4; ++stage) {
        y[0] = stage < 2 ? 180.0f : 179.99998f; /* the next float */
        for (long i = 0; i < 300000; ++i) k_step(&k, y, u);
        printf("%.9g\\n", (double)u[0]);
    }
    return 0;
}
"""


def test_the_integral_holds_still_at_the_set_point_and_sees_the_least_error(plate, tmp_path):
    control = plate[1].sampled(0.1).compensator
    source, _ = control.export(tmp_path / "k.c", precision="single")
    u = run_c(tmp_path, DRIFT, source, flags=["-O2"])
    integral_gain = abs(1e-7 * control.frequency_response(1e-7).item())
    assert u[1] == u[0]
    assert u[3] - u[2] == pytest.approx(integral_gain * 2.0**-16 * 3e4, rel=1e-3)


RESTART = """
#include <stdio.h>
#include "k.h"
int main(void)
{
    static k_state k;
    for (int wild = 0; wild < 2; ++wild) {
        float y[1] = {1e12f}, u[1];
        k_init(&k);
        k.reference[0] = 100;
        for (int i = 0; i < 9 * wild; ++i) k_step(&k, y, u);
        y[0] = 99, u[0] = 1000;
        k_start(&k, y, u);
        for (int i = 0; i < 5; ++i) k_step(&k, y, u);
        printf("%.9g\\n", (double)u[0]);
    }
    return 0;
}
"""


def test_a_start_forgets_what_was_rounded_off_a_wild_state(plate, tmp_path):
    design = plate[1].sampled(1.0)
    for own in (design.compensator, design.following((0, 3e4))):
        fresh, again = run_c(tmp_path, RESTART, own.export(tmp_path / "k.c", precision="single")[0])
        assert again == pytest.approx(fresh, rel=1e-6)


def test_it_winds_up_no_more_than_in_doubles(plate, tmp_path):
    control = plate[1].sampled(0.5).compensator
    (exact, _), (y, _) = both(control, plate[0], [110.0], 2000, tmp_path, limits=(0, 4e3))
    assert abs(y - exact).max() < 1e-5 * 110


@pytest.mark.parametrize("settling_time", [None, "least"])
def test_a_follower_plans_as_in_doubles(plate, tmp_path, settling_time):
    plant, design = plate
    follower = design.sampled(1.0).following(
        (0, 3e4), controlled="top", keep={"layer0": (None, 130)}, settling_time=settling_time
    )
    (exact, exact_flags), (y, flags) = both(follower, plant, [110.0], 400, tmp_path)
    assert abs(y - exact).max() < 1e-5 * 130 and flags == exact_flags == 0


WITH_KNOWN = """
#include <stdio.h>
#include "k.h"
int main(void)
{
    static k_state k;
    REAL y[1], known[1], u[1];
    double x = 0, lagged = 0;
    k_init(&k);
    k.reference[0] = 130;
    for (int i = 0; i < 1500; ++i) {
        y[0] = (REAL)x, known[0] = i > 1200 ? 60 : 0;
        k_step(&k, y, known, u);
        x += 0.02 * (lagged + (double)known[0] - x);
        lagged += 0.1 * ((double)u[0] - lagged);
        printf("%.12g\\n", x);
    }
    return 0;
}
"""


def test_rounding_does_not_choose_the_side_from_which_a_known_load_is_met(tmp_path):
    w = pb.ODE("w", [[-0.02, 0.02], [0, -0.1]], [[0, 0.02], [0.1, 0]], [[1, 0]])
    plant = pb.CouplingGraph().connect("u", w.input[0]).connect("d", w.input[1])
    design = pb.design(plant.connect(w.output, "y"), 0.03, integral=True, inputs="u")
    follower = design.sampled(1.0).following((0, 200), rate_limits=(-1, 0.5), known="d")
    exact, y = (
        run_c(
            tmp_path,
            WITH_KNOWN.replace("REAL", kind),
            follower.export(tmp_path / "k.c", precision=precision)[0],
            flags=["-O2"],
        )
        for precision, kind in [("double", "double"), ("single", "float")]
    )
    assert abs(y - exact).max() < 1e-5 * 130 and abs(y[1200:] - 130).max() > 1


ESTIMATING = """
#include <stdio.h>
#include "core.h"
int main(void)
{
    core_state state;
    float y[1] = {25.0f}, heat[1] = {5e4f}, core[1];
    core_init(&state);
    for (int k = 0; k < 6000; ++k) {
        y[0] = 25.0f + (float)(k < 3000 ? k : 3000) / 512;
        core_step(&state, y, heat, core);
        printf("%.9g\\n", (double)core[0]);
    }
    return 0;
}
"""


@pytest.fixture(scope="module")
def sensor():
    cell = pb.ParabolicPDE(
        "cell", 0.5, capacity=2e6, length=0.013, geometry="cylinder", right_bc=-60
    )
    plant = pb.CouplingGraph().connect("heat", cell.source()).connect(cell.at(0.013), "y")
    plant = plant.connect(cell.at(0), "core")
    made = pb.estimator(plant, 0.3, estimate="core", noise=0.05, drift={"heat": 500})
    return made.about({"y": 25.0, "core": 25.0})


def test_an_estimator_is_that_of_python(sensor, tmp_path):
    found = run_c(tmp_path, ESTIMATING, sensor.export(tmp_path / "core.c", precision="single")[0])
    running = sensor.running()
    expected = [running.step(25 + min(k, 3000) / 512, 5e4)[0] for k in range(6000)]
    assert found == pytest.approx(expected, rel=1e-6)


def test_the_papers_fragile_loop_is_refused_and_nothing_is_written(tmp_path):
    plant = pb.standard_plant(**PAPER)
    halves = pb.feedback_pipeline(plant, **FEEDBACK), pb.observer_pipeline(plant, **OBSERVER)
    design = pb.design(plant, feedback=halves[0], observer=halves[1]).sampled(1e-3)
    design.save(tmp_path / "design.npz")
    for own in (design, design.reduced(), pb.load(tmp_path / "design.npz")):
        with pytest.raises(pb.DesignError, match="so fragile that rounding moves y"):
            own.compensator.about(y=1.0).export(tmp_path / "k.c", precision="single")
    assert [path.name for path in tmp_path.iterdir()] == ["design.npz"]


def test_what_cannot_be_written_says_why(plate, sensor, tmp_path):
    control = plate[1].sampled(1.0).compensator
    with pytest.raises(pb.ModelError, match='must be "double" or "single"'):
        control.export(tmp_path / "k.c", precision="half")
    with pytest.raises(pb.ModelError, match="holds doubles"):
        control.export(tmp_path / "k.mat", precision="single")
    with pytest.raises(pb.DesignError, match="too large for a float"):
        control.about(y=1e20).export(tmp_path / "k.c", precision="single")
    with pytest.raises(pb.DesignError, match="has the sensitivity"):
        replace(control, C=1.3 * control.C, D=1.3 * control.D).export(
            tmp_path / "k.c", precision="single"
        )
    skew = np.eye(sensor.order) + 1e4 * np.eye(sensor.order, k=1) * (np.arange(sensor.order) == 1)
    back = np.linalg.inv(skew)
    skewed = replace(sensor, A=skew @ sensor.A @ back, B=skew @ sensor.B, C=sensor.C @ back)
    with pytest.raises(pb.DesignError, match="Single precision will not do"):
        skewed.export(tmp_path / "core.c", precision="single")
    assert not list(tmp_path.iterdir())
    assert replace(control, origin=None).export(tmp_path / "k.c", precision="single")


@pytest.mark.skipif(not ARM, reason="there is no compiler for ARM")
def test_on_a_cortex_m4_nothing_calls_a_routine_for_doubles(plate, sensor, tmp_path):
    design = plate[1].sampled(1.0)
    for own in (design.compensator, design.following((0, 3e4)), sensor):
        source, header = own.export(tmp_path / "k.c", precision="single")
        assert not re.search(r"\bdouble\b", source.read_text() + header.read_text())
        command = [ARM, *STRICT, *CORTEX_M4, "-S", "-o", "-", source]
        assembly = subprocess.check_output(command, text=True)
        assert ".f32" in assembly and "__aeabi_" not in assembly
