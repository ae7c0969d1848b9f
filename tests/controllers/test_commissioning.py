"""Limits, starts without a bump, the operating point and a computing delay, in Python and in C."""

import ctypes
import re
import subprocess

import numpy as np
import pdeblocks as pb
import pytest
from c_programs import COMPILER, STRICT, needs_c, run_c
from plants import kiln
from reference import plant_matrices
from scipy.linalg import expm

ROD = {"Lambda": [1], "A": [[-0.3]], "F1": [[-10]], "B": [[10]], "C1": [[1]]}
ROD |= {"F0": [[-50]], "B0": [[50]], "C": [[1]]}
PLANT = pb.standard_plant(**ROD)
PERIOD = 0.02
WRAPPER = """
#include "k.h"
static k_state state;
void begin(double reference, double lower, double upper)
{
    k_init(&state);
    state.reference[0] = reference, state.lower[0] = lower, state.upper[0] = upper;
}
double step(double y) { double u; k_step(&state, &y, &u); return u; }
int start(double y, double u) { return k_start(&state, &y, &u); }
int manual(double y, double u) { return k_manual(&state, &y, &u); }
int resume(double y, double u) { return k_resume(&state, &y, &u); }
"""


class InC:
    """The exported code, with the methods of a running controller."""

    def __init__(self, compensator, folder, reference, lower, upper):
        source = compensator.export(folder / "k.c")[0]
        (folder / "wrapper.c").write_text(WRAPPER)
        files = [source, folder / "wrapper.c", "-o", folder / "k.so"]
        subprocess.run([COMPILER, *STRICT, "-shared", "-fPIC", *files], check=True)
        library = ctypes.CDLL(str(folder / "k.so"))
        for name, count in [("begin", 3), ("step", 1), ("start", 2), ("manual", 2), ("resume", 2)]:
            getattr(library, name).argtypes = [ctypes.c_double] * count
            setattr(self, name, getattr(library, name))
        library.step.restype = ctypes.c_double
        self.begin(reference, lower, upper)


def in_python(compensator, folder, reference, lower, upper):
    running = compensator.running()
    running.reference, running.lower, running.upper = reference, lower, upper
    return running


both = pytest.mark.parametrize("made", [in_python, pytest.param(InC, marks=needs_c)])


class Rod:
    """A collocation model, whose input changes `delay` after each sample."""

    def __init__(self, delay=0.0, **changes):
        A, B, self.C = plant_matrices(ROD | changes, 16)[:3]
        whole = np.block([[A, B], [np.zeros((1, len(A) + 1))]])
        self.before, self.after = expm(whole * delay), expm(whole * (PERIOD - delay))
        self.state = np.zeros(len(whole))

    @property
    def y(self):
        return self.C[0] @ self.state[:-1]

    def apply(self, u):
        self.state = self.after @ np.append((self.before @ self.state)[:-1], u)
        return self.y


@pytest.fixture(scope="module")
def design():
    return pb.design(PLANT, 2.0, integral=True, max_sensitivity=1.4, max_noise_gain=50)


@both
@pytest.mark.parametrize("error", [0.8, 1.2])
def test_a_heater_settles_without_overshoot_after_a_long_saturation(made, error, design, tmp_path):
    digital = design.sampled(PERIOD, delay=PERIOD).reduced()
    controller = made(digital.compensator, tmp_path, 10.0, 0.0, 6.5)
    rod = Rod(PERIOD, Lambda=[error], A=[[-0.3 / error]], C1=[[1 / error]])
    y, u = [0.0], []
    for _ in range(1000):
        u.append(np.ravel(controller.step(y[-1]))[0])
        y.append(rod.apply(u[-1] - 1.5))  # the loss
    assert np.sum(np.equal(u, 6.5)) > 100 and min(u) >= 0
    assert max(y) < 10.5 and y[-1] == pytest.approx(10, rel=1e-6)


@both
@pytest.mark.parametrize("integral", [True, False])
def test_a_start_and_a_switch_from_manual_have_no_bump(made, integral, tmp_path):
    digital = pb.design(PLANT, 2.0, integral=integral).sampled(PERIOD).compensator
    controller = made(digital.about(u=100.0, y=300.0), tmp_path, 312.0, -1e9, 1e9)
    rod = Rod(A=[[-0.35]])
    for _ in range(1500):
        rod.apply(3.0)

    def automatic(count):
        inputs = []
        for _ in range(count):
            inputs.append(np.ravel(controller.step(rod.y + 300))[0])
            rod.apply(inputs[-1] - 100)
        return np.array(inputs)

    controller.start(rod.y + 300, 103.0)
    first = automatic(500)
    assert first[0] == pytest.approx(103) and abs(np.diff(first)).max() < 0.2 * np.ptp(first)
    assert rod.y == pytest.approx(12, rel=1e-5 if integral else 0.1)
    for _ in range(30):
        controller.manual(rod.y + 300, 101.0)
        rod.apply(1.0)
    controller.resume(rod.y + 300, 101.0)
    second = automatic(500)
    assert second[0] == pytest.approx(101) and second[-1] == pytest.approx(first[-1])


@needs_c
def test_python_and_c_give_the_same_inputs_and_c_survives_a_bad_one(design, tmp_path):
    compensator = design.sampled(PERIOD).compensator.about(u=2.0, y=20.0)
    pair = [made(compensator, tmp_path, 21.0, 0.0, 30.0) for made in (in_python, InC)]
    for k, y in enumerate(20 + np.random.default_rng(0).normal(0, 0.3, 100)):
        if k % 25 < 3:
            for controller in pair:
                controller.manual(y, 5.0)
                controller.resume(y, 5.0)
        else:
            assert pair[0].step(y)[0] == pytest.approx(pair[1].step(y), abs=1e-9)
    assert pair[1].start(np.nan, np.nan) == 1 + 8 and 0 <= pair[1].step(20.0) <= 30


@pytest.mark.parametrize("method", ["backstepping", "modal"])
@pytest.mark.parametrize("share", [0.4, 1.0])
def test_a_computing_delay_is_designed_for(method, share):
    unstable = {"A": [[4.0]]}
    design = pb.design(pb.standard_plant(**ROD | unstable), 3.0, method=method)
    digital, rod = design.sampled(PERIOD, delay=share * PERIOD), Rod(share * PERIOD, **unstable)
    control, size = digital.compensator, len(rod.state) - 1
    y = np.append(rod.C[0], 0)[None]
    u = np.hstack([control.D @ y, control.C])
    plant = rod.after @ np.vstack([np.pad(rod.before[:size], [(0, 0), (0, control.order)]), u])
    poles = np.linalg.eigvals(np.vstack([plant, np.hstack([control.B @ y, control.A])]))
    assert -np.log(abs(poles).max()) / PERIOD == pytest.approx(design.decay_rate, rel=0.01)


def test_a_simulated_loop_starts_at_rest_on_the_plants_own_values(design):
    compensator = design.sampled(0.1, delay=0.05).compensator.about(u=1.0, y=2.0)
    rest = pb.steady_state(PLANT, {"u": 3.0})
    states = compensator.initial_state(rest["y"], 3.0, reference=rest["y"])
    plant = {name: rest[name] for name in ("sensor", "actuator")}
    plant["pde"] = lambda z: 3 * np.cosh(0.3**0.5 * z) / (0.3**0.5 * np.sinh(0.3**0.5))
    loop = compensator.close_loop(PLANT, reference=True, limits=(0, 5))
    response = pb.simulate(loop, 0.5, inputs={"r": rest["y"]}, initial=plant | states, resolution=8)
    assert response["u"] == pytest.approx(3, rel=1e-3)


def test_exported_matrices_have_the_second_format_only_if_they_need_it(design, tmp_path):
    plain = design.sampled(PERIOD).compensator
    for compensator, version in [(plain, 1), (plain.about(y=5.0), 2)]:
        with np.load(compensator.export(tmp_path / "k.npz")[0]) as arrays:
            assert arrays["format"] == version and ("y_operating" in arrays) == (version == 2)


@both
@pytest.mark.parametrize("reduced", [False, True])
def test_a_start_away_from_the_set_point_never_drives_the_plant_further_away(
    made, reduced, tmp_path
):
    unstable = {"A": [[0.5]]}
    plant = pb.standard_plant(**ROD | unstable)
    digital = pb.design(plant, 1.0, integral=True, max_sensitivity=2, max_noise_gain=200).sampled(
        PERIOD
    )
    compensator = (digital.reduced() if reduced else digital).compensator
    rod = Rod(**unstable)
    A, B = plant_matrices(ROD | unstable, 16)[:2]
    rod.state = np.append(-np.linalg.solve(A, B[:, 0]), 1.0)  # at rest under u = 1
    first = rod.y
    controller = made(compensator, tmp_path, 0.0, -1e9, 1e9)
    controller.start(first, 1.0)
    shares = [rod.apply(np.ravel(controller.step(rod.y))[0]) / first for _ in range(1000)]
    assert max(shares) < 1.001 and abs(shares[-1]) < 1e-4


@pytest.mark.parametrize("period", [None, PERIOD])
def test_the_state_of_a_start_on_the_set_point_is_at_rest(design, period):
    compensator = (design.sampled(period) if period else design).compensator
    (state,) = compensator.initial_state(2.0, 5.0, 2.0).values()
    xi = state[: compensator.order]
    moved = compensator.A @ xi + (compensator.B + compensator.B_reference)[:, 0] * 2.0
    assert moved == pytest.approx(xi if period else 0 * xi, abs=1e-7 * abs(xi).max())


def test_the_margins_and_the_summary_agree_that_an_integrator_is_no_instability(design):
    line = repr(design.robustness).splitlines()[-1]
    assert "stable, apart from the undamped poles" in line and line in repr(design)


def test_the_c_header_gives_the_order_of_gathered_signals(tmp_path):
    rod = pb.ParabolicPDE("rod", 1.0, -1.0)
    plant = pb.CouplingGraph().connect("heat */", rod.right).connect("fan", rod.left)
    plant = plant.connect(rod.at(0.2), "T1").connect(rod.at(0.9), "T2")
    gathered = pb.design(plant, 2.0, inputs=["fan", "heat */"], outputs=["T2", "T1"])
    header = gathered.sampled(PERIOD).compensator.export(tmp_path / "k.c")[1].read_text()
    assert " * u holds, in this order: fan, heat __\n * y holds, in this order: T2, T1\n" in header


@needs_c
def test_the_start_that_the_header_asks_for_leaves_a_cold_kiln_cold(tmp_path):
    warm = pb.steady_state(kiln(), {"u": 1000.0}, guess={"wall": 300.0, "element": 400.0})
    design = pb.design(warm.linearise(), 1e-3, integral=True).sampled(5.0)
    header = design.compensator.about(warm).export(tmp_path / "k.c")[1].read_text()
    assert re.findall(r"\bk_(init|start|step)\b", header)[:3] == ["init", "start", "step"]
    main = """
    #include <stdio.h>
    #include "k.h"
    int main(void)
    {
        for (int started = 0; started < 2; ++started) {
            double y[1] = {20}, u[1] = {0}, most = 0;
            k_state s;
            k_init(&s);
            s.lower[0] = 0, s.upper[0] = 6000, s.reference[0] = 20;
            if (started) k_start(&s, y, u);
            for (int k = 0; k < 20; ++k) k_step(&s, y, u), most = u[0] > most ? u[0] : most;
            printf("%g\\n", most);
        }
    }
    """
    without_start, with_start = run_c(tmp_path, main, tmp_path / "k.c")
    assert without_start > 100 and with_start < 1e-3
