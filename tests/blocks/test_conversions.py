"""Systems from and to python-control and scipy, in any units and under any of their defaults."""

import control
import numpy as np
import pdeblocks as pb
import pytest
from scipy import signal

TIME_UNITS = [1e-6, 1.0, 3600.0, 1e7]


def transfer(ode, s):
    return ode.C @ np.linalg.solve(s * np.eye(ode.n_states) - ode.A, ode.B) + ode.D


@pytest.mark.parametrize("gain", [1e-18, 1.0, 1e12])
@pytest.mark.parametrize("T", TIME_UNITS)
def test_small_coefficients_are_kept_by_every_way_in(T, gain):
    zeros, poles = [-1.2 / T], [-1 / T] * 3 + [(-1 + 2j) / T, (-1 - 2j) / T]
    top, bottom = gain * np.poly(zeros), np.poly(poles)
    for ode in [
        pb.ODE.from_transfer_function("o", top * T**5, bottom * T**5),
        pb.ODE.from_system("o", control.tf(top, bottom)),
        pb.ODE.from_system("o", control.zpk(zeros, poles, gain)),
        pb.ODE.from_system("o", signal.ZerosPolesGain(zeros, poles, gain)),
    ]:
        s = 2j / T
        right = np.polyval(top, s) / np.polyval(bottom, s)
        assert transfer(ode, s).item() / right == pytest.approx(1)


@pytest.mark.parametrize("seed", range(30))
def test_a_transfer_matrix_has_each_of_its_poles_once(seed):
    rng = np.random.default_rng(seed)
    order, outputs, inputs = rng.integers(1, 6), rng.integers(1, 4), rng.integers(2, 4)
    T = rng.choice(TIME_UNITS)
    A, B, C = (rng.normal(size=s) for s in [(order, order), (order, inputs), (outputs, order)])
    units = np.outer(10.0 ** rng.integers(-6, 7, outputs), 10.0 ** rng.integers(-6, 7, inputs))
    powers = T ** np.arange(order, -1, -1)

    def numerator(i, j):
        return units[i, j] * powers * (np.poly(A - np.outer(B[:, j], C[i])) - np.poly(A))

    system = control.tf(
        [[numerator(i, j) for j in range(inputs)] for i in range(outputs)],
        [[powers * np.poly(A)] * inputs] * outputs,
    )
    ode = pb.ODE.from_system("o", system)
    assert np.poly(ode.A * T) == pytest.approx(np.poly(A), rel=1e-6)
    right = C @ np.linalg.solve(0.7j * np.eye(order) - A, B)
    assert transfer(ode, 0.7j / T) / units == pytest.approx(right, rel=1e-6)


def test_entries_may_be_zero_constant_integrating_or_decades_apart():
    s = control.tf("s")
    entries = [
        [1 / (s * (1e4 * s + 1) ** 2), 0 * s, 2 + 0 * s],
        [3 / s, (s + 2) / (1e-3 * s + 1), 1 / (1e-3 * s + 1)],
    ]
    system = control.tf(
        *([[getattr(e, part)[0][0] for e in row] for row in entries] for part in ("num", "den"))
    )
    ode = pb.ODE.from_system("o", system)
    assert ode.n_states == 4
    for point in 1j * np.logspace(-5, -2, 4):
        assert transfer(ode, point) == pytest.approx(system(point), rel=1e-6, abs=1e-9)


def test_scipys_transfer_function_may_have_several_outputs():
    ode = pb.ODE.from_system("o", signal.TransferFunction([[1, 2], [0, 3]], [1, 3, 5]))
    assert ode.n_states == 2
    assert transfer(ode, 1j)[:, 0] == pytest.approx(np.array([2 + 1j, 3]) / (4 + 3j))


@pytest.mark.parametrize("time_base", [0.1, True, None])
def test_no_default_of_python_control_changes_a_conversion(time_base, monkeypatch):
    lag = control.tf([1], [1, 1, 0])
    design = pb.design(pb.standard_plant(Lambda=1.0), 1.0)
    monkeypatch.setitem(control.config.defaults, "control.default_dt", time_base)
    monkeypatch.setitem(control.config.defaults, "statesp.remove_useless_states", True)
    assert transfer(pb.ODE.from_system("o", lag), 1j) == pytest.approx(1 / (1j - 1))

    tank = pb.ODE("tank", [0, 0], C=[1, 0])
    system = pb.to_control(pb.CouplingGraph().connect("u", tank.input).connect(tank.output, "y"))
    assert (system.dt, system.state_labels) == (0, ["tank[0]", "tank[1]"])
    assert design.compensator.to_control().dt == 0
    assert design.sampled(0.02).compensator.to_control().dt == 0.02


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.tf([2], [1]), "no pole. Use a Gain"),
        (control.ss([], [], [], [[2]]), "no pole. Use a Gain"),
        (control.frd([1, 2], [1, 2]), "not a FrequencyResponseData"),
        (signal.dlti([1], [1, 0.5]), "is sampled"),
    ],
)
def test_a_system_that_is_no_ode_is_refused(system, message):
    with pytest.raises(pb.ModelError, match=message):
        pb.ODE.from_system("o", system)
