"""Relays and pulse-width modulation."""

import fronts
import numpy as np
import pdeblocks as pb
import pytest

EMPTY = pb.CouplingGraph()
ROOM = pb.ODE("room", -1.0)


def under(switch, plant=ROOM):
    graph = EMPTY.connect("r", switch.input).connect(plant.output, switch.input, -1)
    return graph.connect(switch.output, plant.input)


@pytest.mark.parametrize(
    ("kind", "count"), [("thermostat", 4), ("pulses", 3), ("peak", 8), ("wave", 1)]
)
def test_random_switches_peaks_and_waves_are_right(kind, count):
    warned, _, true = np.array([fronts.outcome(kind, seed) for seed in range(count)]).T
    assert not warned.any() and true.max() < 3


def test_a_relay_switches_at_its_thresholds_whatever_the_output_times_are():
    graph, options = under(pb.Relay("relay", 0.2, off=-1.0, on=2.0)), {"inputs": {"r": 0.5}}
    first, cycle = np.log(2 / 1.4), np.log(1.6 / 1.4) * 2
    end = first + 7 * cycle + 0.05
    response = pb.simulate(graph, [0, end], **options)
    assert response["room"][0, -1] == pytest.approx(-1 + 1.6 * np.exp(-0.05), abs=2e-5)
    halfway = pb.simulate(graph, [0, first + 0.07], **options)  # off, and inside the band
    resumed = pb.simulate(graph, [first + 0.07, end], initial=halfway, **options)
    assert resumed["room"][0, -1] == pytest.approx(response["room"][0, -1], abs=2e-5)


def test_a_relay_follows_a_function_and_each_component_by_itself():
    relay, total = (
        pb.Relay("relay", [1.0, 0.0], threshold=[0.0, 0.5]),
        pb.ODE("total", np.zeros((2, 2))),
    )
    graph = EMPTY.connect("u", relay.input).connect(relay.output, total.input)
    response = pb.simulate(graph, [0, 4 * np.pi], inputs={"u": np.sin})
    assert response["total"][:, -1] == pytest.approx([2 * np.pi, 4 * np.pi / 3], rel=1e-6)


def test_a_relay_behind_a_hold_acts_at_the_samples():
    hold, relay = pb.SampleHold("hold", 0.1), pb.Relay("relay", 0.1)
    graph = EMPTY.connect("r", hold.input).connect(ROOM.output, hold.input, -1)
    graph = graph.connect(hold.output, relay.input).connect(relay.output, ROOM.input)
    y, u, exact = 0.0, 0.0, []
    for _ in range(41):
        exact.append(y)
        u = 1.0 if 0.5 - y > 0.05 else 0.0 if 0.5 - y < -0.05 else u
        y = u + (y - u) * np.exp(-0.1)
    response = pb.simulate(graph, np.linspace(0, 4, 41), inputs={"r": 0.5})
    assert response["room"][0] == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("is_linear", [True, False])
@pytest.mark.parametrize("dead_time", [0.0, 0.137])
def test_a_pwm_in_a_loop_ends_each_pulse_on_time(is_linear, dead_time):
    room = ROOM if is_linear else pb.NonlinearODE("room", lambda t, w, u: u - w)
    pwm = pb.PWM("pwm", 0.25, on=2.0)
    graph = EMPTY.connect("r", pwm.input).connect(room.output, pwm.input, -3)
    if dead_time:
        wait = pb.Delay("wait", dead_time)
        graph = graph.connect(pwm.output, wait.input).connect(wait.output, room.input)
    else:
        graph = graph.connect(pwm.output, room.input)
    times, edges = 0.25 * np.arange(61), []

    def exact(t):
        return sum(rise * (1 - np.exp(-max(t - at - dead_time, 0))) for at, rise in edges)

    for t in times:
        edges += [(t, 2.0), (t + 0.25 * np.clip((3 - 3 * exact(t)) / 2, 0, 1), -2.0)]
    first = pb.simulate(graph, [*times[:56], 13.8], inputs={"r": 3.0})  # it ends within a pulse
    second = pb.simulate(graph, [13.8, *times[56:]], inputs={"r": 3.0}, initial=first)
    found = np.append(first["room"][0, :-1], second["room"][0, 1:])
    assert found == pytest.approx([exact(t) for t in times], abs=1e-9 if is_linear else 1e-5)


def test_at_rest_a_pwm_is_its_mean_and_a_relay_is_refused():
    point = pb.steady_state(under(pb.PWM("pwm", 0.01, on=4.0)), {"r": 2.0}, guess={"room": 0.5})
    assert point["room"] == pytest.approx(1.0) and pb.spectrum(point.linearise()) == pytest.approx(
        -2
    )
    with pytest.raises(pb.ModelError, match="'relay', a relay"):
        pb.steady_state(under(pb.Relay("relay", 0.1)))


@pytest.mark.parametrize(
    ("switch", "message"),
    [
        (pb.Nonlinearity("mine", lambda e: 1.0 * (e > 0)), "'mine' chatters.* Relay"),
        (pb.Nonlinearity("mine", np.sign), "'mine' chatters.* Relay"),
        (pb.Relay("mine", 0.0), "'mine' chatters.* more hysteresis"),
    ],
)
def test_what_chatters_is_named_at_once(switch, message):
    with pytest.raises(pb.SimulationError, match=message) as caught:
        pb.simulate(under(switch), 10.0, inputs={"r": 0.5})
    assert caught.value.time == pytest.approx(np.log(2), abs=0.01)
    assert caught.value.response["room"][0, -1] == pytest.approx(0.5, abs=0.02)


def test_a_chatter_inside_an_ode_or_before_a_rod_is_named_too():
    block = pb.NonlinearODE("block", lambda t, w, u: 0.3 - np.sign(w))
    with pytest.raises(pb.SimulationError, match="'block' chatters"):
        pb.simulate(EMPTY.add(block), 5.0, initial={"block": 1.0})
    rod, mine = pb.ParabolicPDE("rod", 1.0, -1.0), pb.Nonlinearity("mine", lambda y: 5.0 * (y < 1))
    with pytest.raises(pb.SimulationError, match="'mine' chatters"):
        pb.simulate(EMPTY.connect(rod.at(0), mine.input).connect(mine.output, rod.flux_in(0)), 5.0)


def test_a_run_stops_at_its_bound_with_its_result_and_its_error():
    spring = pb.NonlinearODE("spring", lambda t, w, u: [w[1], -w[0]], n_states=2)
    with pytest.raises(pb.SimulationError, match="max_work.* error so far is about") as caught:
        pb.simulate(
            EMPTY.add(spring), np.linspace(0, 1e5, 1001), initial={"spring": [1, 0]}, max_work=1e4
        )
    response = caught.value.response
    true = abs(response["spring"][0] - np.cos(response.time)).max() / 2
    assert len(response.time) > 2 and true / 5 < response.error < 5 * true


def test_compare_takes_a_thermostat():
    plant = EMPTY.connect("u", ROOM.input).connect(ROOM.output, "y")
    candidates = {
        "design": pb.design(plant, 2.0, integral=True),
        "PI": pb.ODE("PI", 0.0, 1.0, 2.0, 2.0),
        "thermostat": pb.Relay("relay", 1.0, on=40.0),
        "too weak": pb.Relay("relay", 1.0, on=10.0),
    }
    table = pb.compare(plant, candidates, reference=20.0, timepts=np.linspace(0, 6, 2001))
    assert list(table["converged"]) == [True, True, True, False]
    assert table["ripple"][2] == pytest.approx(1.0, rel=0.02) and table["ripple"][:2].max() < 0.05
    assert table["peak_norm"][:3] == pytest.approx(20, rel=0.15)
    assert table.rows[2]["switches"] == pytest.approx(
        (6 - np.log(40 / 19.5)) / np.log(20.5 / 19.5), abs=2
    )


def test_switches_and_an_enthalpy_are_in_plant_files(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text("""
        format = 2
        connect = [
            {from = "r", to = "relay.input"},
            {from = "wax.average()", to = "relay.input", gain = -1},
            {from = "relay.output", to = "pwm.input"}, {from = "pwm.output", to = "wax.source()"},
        ]
        blocks.relay = {kind = "relay", hysteresis = 0.2, on = 0.5}
        blocks.pwm = {kind = "pwm", period = 1, on = 1}
        blocks.wax = {kind = "nonlinear_pde", flux = "x_z", enthalpy = "x + max(min(2*x-2, 1), 0)"}
        simulation = {t_end = 10, points = 11, inputs = {r = 2}, tolerance = 0.01}
    """)
    assert pb.read_plant_file(path).simulate()["wax"][0, :, -1] == pytest.approx(2.5, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pb.Relay("a", -1.0), "must not be negative"),
        (lambda: pb.Relay("a", 1.0, on=0.0), "must differ"),
        (lambda: pb.Relay("a", [1, 2], on=[1, 2, 3]), "hysteresis of block 'a'"),
        (lambda: pb.PWM("a", 0.0), "period of block 'a'"),
    ],
)
def test_a_bad_switch_is_refused(make, message):
    with pytest.raises(pb.ModelError, match=message):
        make()
