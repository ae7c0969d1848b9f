"""Fits to logs whose plants are known."""

import pickle

import logged
import numpy as np
import pandas as pd
import pdeblocks as pb
import pytest
from logged import COLUMNS, EMPTY, heater, heater_response, wall, wall_response
from pdeblocks.cli.main import main
from scipy.integrate import solve_ivp

TRUE = {"gain": 0.5, "lag": 80.0, "dead": 12.5, "room": 21.0}
GUESS = {"gain": 1.0, "lag": 30.0, "dead": 5.0, "room": 0.0}
T = np.arange(400.0)
POWER = 60.0 * (T >= 20) - 40.0 * (T >= 250)


def log_of(power=POWER, noise=0.05, seed=0, **changes):
    y = heater_response(T, power, **TRUE | changes)
    return {
        "time": T,
        "power": power,
        "T": y + np.random.default_rng(seed).normal(0, noise, len(T)),
    }


@pytest.fixture(scope="module")
def found():
    return pb.fit(heater, log_of(), GUESS, **COLUMNS)


def test_with_white_noise_the_errors_are_the_textbook_ones(found):
    def response(name, change):
        return heater_response(T, POWER, **TRUE | {name: TRUE[name] + change})

    J = np.array([(response(name, 1e-6) - response(name, -1e-6)) / 2e-6 for name in TRUE]).T
    textbook = 0.05 * np.sqrt(np.linalg.inv(J.T @ J).diagonal())
    assert list(found.standard_errors.values()) == pytest.approx(textbook, rel=0.3)
    assert (abs(np.subtract(list(found.values.values()), list(TRUE.values()))) < 3 * textbook).all()
    assert found.converged and not found.doubts and found.rms == pytest.approx(0.05, rel=0.1)


@pytest.mark.parametrize(("kind", "count"), [("heater", 16), ("wall", 6)])
def test_with_coloured_noise_the_errors_are_of_the_size_that_is_stated(kind, count):
    *errors, doubts = np.array([logged.outcome(kind, seed) for seed in range(count)]).T
    assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.5 and doubts.sum() <= 1


def test_a_log_may_be_a_file_or_a_frame_with_gaps_and_dates(found, tmp_path):
    frame = pd.DataFrame(log_of())
    frame.loc[[3, 50, 51, 399], "T"] = np.nan
    frame.loc[100, "power"] = np.nan
    frame.to_csv(tmp_path / "log.csv", index=False)
    dated = frame.drop(columns="time").set_index(
        pd.Timestamp("2026-01-05") + pd.to_timedelta(T, "s")
    )
    for log in (pb.read_log(tmp_path / "log.csv"), frame, dated):
        own = pb.fit(heater, log, found.values, **COLUMNS)
        assert own.values == pytest.approx(found.values, rel=1e-3)
        assert np.isnan(own.residuals).sum() == 4


def test_each_log_starts_in_the_way_that_fits_it():
    switched_on = log_of(POWER + 30)
    settled = log_of(room=21 + 0.5 * 30) | {"power": POWER + 30}
    both = pb.fit(heater, [switched_on, settled], GUESS, **COLUMNS)
    assert both.starts == ("no input", "first row") and "In log 2" in repr(both)
    assert (
        both.values == pytest.approx(TRUE, rel=0.01) and both.plot().axes[1].get_title() == "log 2"
    )


def test_an_initial_state_may_have_a_parameter_of_its_own_and_inputs_may_ramp():
    def tank(area):
        level = pb.ODE("level", 0.0, 1 / area)
        return EMPTY.connect("u", level.input).connect(level.output, "y")

    log = {"t": T, "power": T, "T": 3e-7 + T**2 / 2 / 4e11}
    options = {"initial": lambda first: {"level": first}, "hold": False}
    own = pb.fit(tank, log, {"area": 1e11, "first": 1e-6}, **COLUMNS, **options)
    assert own.values == pytest.approx({"area": 4e11, "first": 3e-7}, rel=1e-6)


def test_a_radiating_mass_is_fitted_from_its_rest():
    power = 3.0 + np.random.default_rng(0).uniform(0, 2, 80)

    def rate(x, u, loss=2e-10, mass=4.0):
        return (u - loss * (x**4 - 295.0**4) - 0.01 * (x - 295)) / mass

    y = [295.0]
    for u in power[:-1]:
        y.append(solve_ivp(lambda t, x, u=u: rate(x, u), (0, 5), y[-1:], rtol=1e-10).y[0, -1])

    def plant(loss, mass):
        body = pb.NonlinearODE("body", lambda t, x, u: rate(x, u, loss, mass))
        return EMPTY.connect("u", body.input).connect(body.output, "y")

    log = {"time": 5.0 * np.arange(80), "power": power, "T": np.round(y, 2)}
    own = pb.fit(plant, log, {"loss": 1e-10, "mass": 6.0}, **COLUMNS)
    assert own.values == pytest.approx({"loss": 2e-10, "mass": 4.0}, rel=1e-3)
    assert own.starts == ("no input",)


@pytest.mark.parametrize("place", [1, 2])
def test_a_dead_time_may_lie_behind_a_state(place):
    def plant(gain, lag, dead):
        blocks = [
            pb.ODE("mass", -1 / lag, gain / lag),
            pb.Gain("one", 1.0),
            pb.ODE("probe", -1e3, 1e3),
        ]
        blocks.insert(place + (place == 2), pb.Delay("wait", dead))
        graph, source = EMPTY, "u"
        for block in blocks:
            graph, source = graph.connect(source, block.input), block.output
        return graph.connect(source, "y")

    own = pb.fit(plant, log_of(room=0.0), {"gain": 1, "lag": 50, "dead": 8}, **COLUMNS)
    assert own.values == pytest.approx({"gain": 0.5, "lag": 80, "dead": 12.5}, rel=0.01)


def test_outputs_in_other_units_are_weighted():
    def plant(gain, lag, dead, room):
        return heater(gain, lag, dead, room).connect("y", "volts", 1e-4)

    log = log_of(noise=2.0) | {"U": 1e-4 * log_of(noise=0.01, seed=1)["T"]}
    own = pb.fit(plant, log, GUESS, inputs={"u": "power"}, outputs={"y": "T", "volts": "U"})
    assert own.values == pytest.approx(TRUE, rel=1e-3) and "weighted" in repr(own)


def test_parameters_that_act_only_together_are_named_with_their_combination():
    def slab(k, rho_c, unused):
        rod = pb.ParabolicPDE("rod", k, capacity=rho_c, length=0.01, left_bc="dirichlet")
        return EMPTY.connect("u", rod.left).connect(rod.at(0.01), "y")

    n = np.pi * (np.arange(300)[:, None] + 0.5)
    y = 1 - (2 * np.sin(n) / n * np.exp(-(n**2) * 4e-3 * T)).sum(axis=0) * (T > 0) - (T == 0)
    log = {"time": T, "power": 1 + 0 * T, "T": y + np.random.default_rng(0).normal(0, 1e-3, len(T))}
    with pytest.warns(pb.FitWarning):
        own = pb.fit(slab, log, {"k": 1.0, "rho_c": 1e6, "unused": 3.0}, **COLUMNS)
    assert "tell 'k' and 'rho_c' apart. It fixes only k / rho_c = 4" in own.doubts[0]
    assert (
        "nothing of 'unused'" in own.doubts[1]
        and np.isinf(list(own.standard_errors.values())).all()
    )
    assert own.values["k"] / own.values["rho_c"] == pytest.approx(4e-7, rel=2e-3)

    with pytest.warns(pb.FitWarning, match=r"only a \+ b = 0.(5|4999) "):
        pb.fit(
            lambda a, b: heater(**TRUE | {"gain": a + b}),
            log_of(),
            {"a": 0.1, "b": 0.33},
            **COLUMNS,
        )


def test_a_bound_a_search_that_is_stuck_and_a_wrong_model_are_said():
    with pytest.warns(pb.FitWarning) as caught:
        own = pb.fit(heater, log_of(), GUESS, bounds={"lag": (None, 60)}, **COLUMNS)
    assert own.values["lag"] == pytest.approx(60) and own.converged
    assert "'lag' sits on its bound" in str(caught[0].message)

    def fussy(lag):
        return heater(**TRUE | {"lag": lag, "dead": 12.5 if lag < 60 else -1})

    with pytest.warns(pb.FitWarning) as caught:
        assert not pb.fit(fussy, log_of(), {"lag": 30}, **COLUMNS).converged
    assert "did not converge" in str(caught[0].message)

    with pytest.warns(pb.FitWarning, match="model is wrong"):
        pb.fit(
            lambda gain, lag, room: heater(gain, lag, 1e-3, room),
            log_of(noise=0.3),
            {"gain": 1, "lag": 30, "room": 20},
            **COLUMNS,
        )


def test_a_check_tells_another_test_from_another_plant(found):
    other = found.check(log_of(POWER[::-1].copy(), seed=1))
    assert other.rms == pytest.approx(0.05, rel=0.3) and other.starts == ("no input",)
    assert other.values == found.values and found.starts == ("first row",)
    with pytest.warns(pb.FitWarning, match="does not carry over"):
        found.check(log_of(lag=100.0))


def test_plausible_plants_scatter_as_the_errors_say_and_get_one_design(found):
    plants = pickle.loads(pickle.dumps(found)).plants(81)
    lags = [-1 / plant["mass"].A.item() for plant in plants]
    assert lags[0] == pytest.approx(found.values["lag"])
    assert np.std(lags) == pytest.approx(found.standard_errors["lag"], rel=0.3)
    design = pb.design(plants[:3], integral=True, max_sensitivity=1.4, max_noise_gain=10)
    assert design.robustness_on(heater(**TRUE)).peak_sensitivity < 1.42


def test_a_thin_layer_gets_the_resolution_that_it_needs():
    def ground(k):
        soil = pb.ParabolicPDE("soil", k, capacity=2e6, length=10.0)
        return EMPTY.connect("u", soil.flux_in(0)).connect(soil.at(0), "y")

    log = {"time": T, "power": 100 + 0 * T, "T": 200 * np.sqrt(T / np.pi / 2e6 / 1.5)}
    assert pb.fit(ground, log, {"k": 1.0}, **COLUMNS).values["k"] == pytest.approx(1.5, rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"outputs": {"y": "Temp"}}, "no column 'Temp'"),
        ({"outputs": {"z": "T"}}, "no signal 'z'"),
        ({"outputs": {"y": ["T", "T"]}}, "has 1 component"),
        ({"guess": GUESS | {"mass": 1}}, "no such argument"),
        ({"guess": {"gain": 1}}, "cannot be called"),
        ({"bounds": {"lag": (50, 60)}}, "within its bounds"),
        ({"log": {"power": POWER, "T": T}}, 'no column "time"'),
        ({"log": "test.csv"}, "from read_log"),
    ],
)
def test_a_bad_fit_is_refused(changes, message):
    with pytest.raises(pb.ModelError, match=message):
        pb.fit(heater, **{"log": log_of(), "guess": GUESS} | COLUMNS | changes)


FILE = """# A brick
format = 2
[parameters]
loss = "2 * 5" # not k = 3
k = 1.0  # W/(m K)
[blocks.brick]
kind = "pde"
diffusion = "k"
capacity = 1e6
length = 0.02
right_bc = "-loss/k"
[[connect]]
from = "u"
to = "brick.flux_in(0)"
gain = 10
[[connect]]
from = "brick.at(0)"
to = "y"
[simulation]
inputs = { u = { file = "log.csv", values = 2 } }
[fit]
parameters = ["k", "loss"]
inputs = { u = "power" }
outputs = { y = 3 }
bounds = { k = [0.1, "inf"] }
"""


def test_the_command_writes_the_file_anew_with_its_comments(tmp_path, capsys):
    y = wall_response(8 * T, POWER, 0.6, 25.0) + np.random.default_rng(0).normal(0, 0.05, len(T))
    pd.DataFrame({"time": 8 * T, "power": POWER, "T": y}).to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "plant.toml").write_text(FILE)
    arguments = ["fit", str(tmp_path / "plant.toml"), str(tmp_path / "log.csv"), "-o"]
    assert main([*arguments, str(tmp_path / "out")]) == 0 and "Step 2" in capsys.readouterr().err
    text = (tmp_path / "out" / "plant.toml").read_text()
    assert (
        "# not k = 3" in text
        and "# W/(m K)" in text
        and len(text.split("\n")) == len(FILE.split("\n"))
    )
    fitted = pb.read_plant_file(tmp_path / "out" / "plant.toml").plant
    assert pb.spectrum(fitted, 2) == pytest.approx(pb.spectrum(wall(0.6, 25.0), 2), rel=0.01)
    assert "standard error" in (tmp_path / "out" / "fit.html").read_text()
    assert main([*arguments, str(tmp_path)]) == 1 and (tmp_path / "plant.toml").read_text() == FILE


def test_masked_values_are_gaps_and_a_headings_unit_counts():
    log = log_of()
    masked = np.ma.masked_equal(np.where(T % 7 == 3, -999, log["T"]), -999)
    other = {"Time (min)": T / 60, "power": POWER, "T": masked}
    assert pb.fit(heater, other, GUESS, **COLUMNS).values == pytest.approx(TRUE, rel=0.02)


def test_what_the_log_does_not_fix_stays_near_its_guess():
    def with_spare(gain, twin, lag, dead, room, spare):
        return heater(gain * twin, lag, dead, room + spare - spare)

    with pytest.warns(pb.FitWarning):
        found = pb.fit(with_spare, log_of(), GUESS | {"twin": 2.0, "spare": 0.3}, **COLUMNS)
    nearest = {"gain": 0.5, "twin": 1.0, "spare": 0.3}
    assert {name: found.values[name] for name in nearest} == pytest.approx(nearest, rel=0.02)


def test_an_initial_state_that_needs_an_unknown_parameter_is_refused():
    with pytest.raises(pb.ModelError, match="`initial` cannot be called"):
        pb.fit(heater, log_of(), GUESS, initial=lambda first: {"mass": first}, **COLUMNS)
