"""Plant files for any graph, their inputs, and tables from spreadsheets."""

import contextlib
import random
import tomllib
from importlib.resources import files
from pathlib import Path

import numpy as np
import pdeblocks as pb
import pytest
from pdeblocks.files.block_tables import KINDS
from pdeblocks.files.format_2 import KEYS, LINK_KEYS
from pdeblocks.files.input_tables import INPUT_KINDS

OVEN = (Path(__file__).parents[1] / "formats" / "plant_2.toml").read_text()
EVERY_KIND = """
format = 2
connect = [
    {from = "u", to = "add.term(0)"}, {from = "one.output", to = "add.term(1)"},
    {from = "add.output", to = "k.input"}, {from = "k.output", to = "clip.input"},
    {from = "clip.output", to = "square.input"}, {from = "square.output", to = "hold.input"},
    {from = "hold.output", to = "mean.input"}, {from = "hold.output", to = "lag.input"},
    {from = "lag.output", to = "tank.input"}, {from = "tank.output", to = "pipe.inlet"},
    {from = "pipe.outlet", to = "late.input"}, {from = "late.output", to = "lead.input"},
    {from = "lead.output", to = "pair.left[0]"}, {from = "pair.at(L/2)[1]", to = "slab.input"},
    {from = "slab.average(lambda z: 1)", to = "y"},
]
[blocks]
add = {kind = "sum", signs = "+-"}
one = {kind = "constant", value = 1}
k = {kind = "gain", matrix = 3}
clip = {kind = "saturation", lower = -inf, upper = 2}
square = {kind = "nonlinearity", function = "u^2"}
hold = {kind = "SampleHold", period = 0.1}
relay = {kind = "relay", hysteresis = 0.2, on = 3}
pulses = {kind = "pwm", period = 2, off = -1}
mean = {kind = "sampled_system", period = 0.1, A = 0.5, B = 0.5}
lag = {kind = "ODE", A = -2, B = 2}
tank = {kind = "nonlinear_ode", function = ["u - w1^3 - w1", "w[0] - w2"], measurement = "w2"}
pipe = {kind = "transport", velocity = 1, reaction = "-log(2)"}
late = {kind = "delay", time = 0.1}
lead = {kind = "transfer_function", numerator = [2], denominator = [1, 1]}
slab = {kind = "nonlinear_pde", flux = "(1 + x^2) * x_z", reaction = "v - x^3 - x", n_inputs = 1}
[blocks.pair]
kind = "pde"
diffusion = [1, 2]
reaction = "[0 0; 2 0]"
left_bc = ["Dirichlet", 0]
nonlinearity = [0, "-x2^3 - x2"]
"""


@pytest.fixture
def read(tmp_path):
    def written(text):
        (tmp_path / "plant.toml").write_text(text, encoding="utf-8")
        return pb.read_plant_file(tmp_path / "plant.toml")

    return written


def test_the_oven_wall_has_the_response_of_its_closed_form(read):
    s = 0.003j
    steel, brick = np.sqrt(s * 3.6e6 / 45), np.sqrt(s * 1.7e6 / 1.1)

    def inward(x, flow, root, k, depth):
        c, h = np.cosh(root * depth), np.sinh(root * depth)
        return c * x + h / (k * root) * flow, k * root * h * x + c * flow

    y = inward(1, 12, brick, 1.1, 0.03)[0]
    heat = inward(*inward(1, 12, brick, 1.1, 0.04), steel, 45, 0.02)[1]
    wanted = y / heat * np.exp(-15 * s) / (40 * s + 1)
    file = read(OVEN)
    assert pb.frequency_response(file.plant, s.imag).item() == pytest.approx(wanted, rel=1e-4)
    assert file.design().summary()["rejected_frequencies"] == [0]


def test_every_kind_of_block_does_its_part(read):
    assert {type(block) for block in read(EVERY_KIND).plant.blocks.values()} >= {
        kind.make for kind in KINDS.values() if isinstance(kind.make, type)
    }
    plant = read(EVERY_KIND).plant
    assert (plant["mean"].period, plant["mean"].A.item()) == (0.1, 0.5)
    assert (plant["relay"].on, plant["pulses"].off) == (3, -1)
    y = pb.steady_state(plant.without("relay"), {"u": 1 + 2**0.5 / 3})["y"][0]
    assert y**3 + y == pytest.approx(1, rel=1e-5)


def test_format_1_takes_inputs_and_then_starts_from_rest(read):
    text = '[pde]\nLambda = 1\nright = "dirichlet"\n[simulation]\nt_end = 0.5\ninputs = { u = 1 }'
    assert read(text).simulate()["y"][0, -1] == pytest.approx(0.629223, abs=1e-5)


PASSING = """format = 2
blocks.k = {kind = "gain", matrix = 1}
connect = [{from = "u", to = "k.input"}, {from = "k.output", to = "y"}]
[simulation]
t_end = 2
points = 5
"""


@pytest.mark.parametrize(
    ("given", "wanted"),
    [
        ('"2*pi"', [2 * np.pi] * 5),
        ('"t^2"', [0, 0.25, 1, 2.25, 4]),
        ('{kind = "step", start = 1, height = 3}', [0, 0, 3, 3, 3]),
        ('{kind = "Pulse", start = 0.5, width = 1}', [0, 1, 1, 0, 0]),
        ('{kind = "table", times = [0, 2], values = [0, 4]}', [0, 1, 2, 3, 4]),
        ("{t = [0, 1], values = [5, 7], hold = true}", [5, 5, 7, 7, 7]),
    ],
)
def test_each_kind_of_input(read, given, wanted):
    assert read(f"{PASSING}inputs.u = {given}").simulate()["y"][0] == pytest.approx(wanted)


def test_noise_is_that_of_python_with_the_same_seed(read):
    file = read(PASSING + 'inputs.u = {kind = "noise", deviation = 2, period = 0.5, seed = 7}')
    wanted = pb.simulate(file.plant, np.linspace(0, 2, 5), inputs={"u": pb.noise(2, 0.5, seed=7)})
    assert np.array_equal(file.simulate()["y"], wanted["y"])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("0,0.5\n2,1200.5\n", "utf-8"),
        ("t,T in °C\r\n0,0.5\r\n2,1200.5\r\n,\r\n", "utf-8-sig"),
        ("Zeit;T in °C;\r\ns;°C;\r\n0;0,5;\r\n2;1.200,5;\r\n", "cp1252"),
        ("t\tT\r\n0\t0,5\r\n2\t1 200,5\r\n", "utf-16"),
        ('sep=,\n"t","T"\n"0","0,5"\n"2","1200,5"\n', "utf-8"),
        ('t,T\r0,5.0E-01\r2,"1,200.5"', "utf-8"),
    ],
)
def test_a_table_comes_from_a_file_as_spreadsheets_save_it(read, tmp_path, text, encoding):
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    y = read(PASSING + 'inputs.u = {file = "log.csv"}').simulate()["y"][0]
    assert y == pytest.approx(np.linspace(0.5, 1200.5, 5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a,T\n0,1,2\n2,1,\n", "line 3"),
        ('t,a,T\n0,1,"1,200"\n2,1,3\n', "two ways"),
        ("t,a,Temp\n0,1,2\n", "no column 'T'"),
        ("t,T,T\n0,1,2\n", "2 columns 'T'"),
        ("t,T\n0,1,5\n", "more columns"),
    ],
)
def test_a_table_that_is_unclear_is_refused(read, tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(pb.PlantFileError, match=f"log.csv.*{message}"):
        read(PASSING + 'inputs.u = {file = "log.csv", time = "t", values = "T"}')


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"duct.input"', '"dukt.input"', r"\[connect 1\] to: .*Did you mean 'duct'"),
        ('"steel.left"', '"steel.lift"', r"\[connect 3\] to: .*Did you mean 'left'"),
        ('"steel.left"', '"steel"', "is a block.*steel.left"),
        ('"steel.left"', '"steel.__class__"', "no port of 'steel'"),
        ("at(0.01)", "at(__import__('os'))", r"\[connect 4\] from: cannot read"),
        ("at(0.01)", "at(0.5)", r"\[connect 4\] from: .*0.5"),
        ('kind = "delay"', 'kind = "dellay"', r"\[blocks.duct\] kind: .*'delay'"),
        ("time = 15", "", r"\[blocks.duct\] time: this key is needed"),
        ("diffusion = 45", "Lambda = 45", "Did you mean 'diffusion'"),
        ('right = "brick"', 'right = "brik"', r"\[join 1\] right: .*'brick'"),
        ("{ r =", "{ uu =", r"\[simulation.inputs\].*Did you mean 'u'"),
        ("t_end = 7200", "initial.stel = 1", "Did you mean 'steel'"),
        ("t_end = 7200", "limits = [5, 0]", "limits: each lower limit"),
        ("format = 2", "", "format = 2"),
    ],
)
def test_an_error_names_the_key_and_suggests_the_nearest_name(read, old, new, message):
    with pytest.raises(pb.PlantFileError, match=message):
        read(OVEN.replace(old, new, 1))


def test_a_nonlinear_plant_needs_its_operating_point_and_keeps_it_when_saved(read, tmp_path):
    text = (files("pdeblocks.cli") / "reactor.toml").read_text()
    file = read(text)
    file.design().save(tmp_path / "design.npz")
    compensator = pb.load(tmp_path / "design.npz").sampled(0.01).compensator
    assert compensator.running().step(file.operating_point["y"]) == pytest.approx(1)
    start, end = text.index("[operating_point]"), text.index("[compensator]")
    with pytest.raises(pb.PlantFileError, match=r"'slab' is nonlinear.*\[operating_point\]"):
        read(text[:start] + text[end:]).design()


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {as_toml(v)}' for key, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_toml, value))}]"
    return str(value).lower() if isinstance(value, bool) else repr(value)


def tables_in(value):
    children = (
        value.values() if isinstance(value, dict) else value if isinstance(value, list) else []
    )
    own = [value] if isinstance(value, dict) and value else []
    return own + [table for child in children for table in tables_in(child)]


ODD = [[], [[]], {}, "", "[]", 0, -1, 1e308, 0.5, 2, True, [[[1]]], "2i", "z", "t", "x", [1, [2]]]
ODD += [{"file": "none.csv"}, {"z": [0, 0], "values": [1, 2]}, [1, 2, 3], "1/z", float("nan"), "y"]
ODD += ["k.input", "pair.at(0)[5]", "pair.source(z)[1:1]", "add.term(7)", "steel.at(0)", [{"a": 1}]]


def fuzzed_file(rng):
    names = {key for keys in (KEYS | LINK_KEYS | INPUT_KINDS).values() for key in keys}
    names |= {key for kind in KINDS.values() for key in f"{kind.needed} {kind.optional}".split()}
    templates = [
        (files("pdeblocks.cli") / f"{name}.toml").read_text() for name in ("reactor", "barrel")
    ]
    document = tomllib.loads(rng.choice([OVEN, EVERY_KIND, *templates]))
    table = rng.choice(tables_in(document))
    key = rng.choice(sorted(names) if rng.random() < 0.3 else list(table))
    table[key] = rng.choice(ODD)
    return "\n".join(f"{key} = {as_toml(value)}" for key, value in document.items())


def test_any_file_is_a_plant_or_one_of_our_errors(read):
    rng, accepted = random.Random(2), 0
    for _ in range(400):
        with contextlib.suppress(pb.PlantFileError):
            accepted += bool(read(fuzzed_file(rng)))
    assert 10 < accepted < 300


def test_every_key_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "plant-files.md").read_text("utf-8")
    names = {key for keys in (KEYS | LINK_KEYS | INPUT_KINDS).values() for key in keys} | set(KINDS)
    names |= {key for kind in KINDS.values() for key in f"{kind.needed} {kind.optional}".split()}
    assert [name for name in names if f"`{name}`" not in page] == []


@pytest.mark.parametrize(("template", "period"), [("barrel", 5), ("reactor", 0.02)])
def test_every_command_works_on_a_template(template, period, tmp_path, cli):
    file, out = tmp_path / "plant.toml", tmp_path / "out"
    for arguments in [
        ("init", file, "--template", template),
        ("draw", file, "-o", tmp_path / "plant.svg"),
        ("draw", file, "--along-z", "-o", tmp_path / "z.png"),
        ("verify", file),
        ("simulate", file, "-o", tmp_path / "open"),
        ("run", file, "-o", out),
        ("export", out, "--sample-time", period, "--delay", period / 2, "--format", "c"),
    ]:
        status, _, errors = cli(*arguments)
        assert status == 0 and not errors, arguments
    last = np.genfromtxt(out / "response.csv", delimiter=",", names=True)[-1]
    assert last["y1"] == pytest.approx({"barrel": 160, "reactor": 1}[template], rel=1e-3)


def test_a_heading_that_is_a_word_may_be_in_any_letter_case(read, tmp_path):
    (tmp_path / "log.csv").write_text("FLOW,TIME\n1,0\n3,2\n")
    file = read(PASSING + 'inputs.u = {file = "log.csv", time = "time", values = "flow"}')
    assert file.simulate()["y"][0] == pytest.approx(np.linspace(1, 3, 5))


def pdes(count, size):
    ones = ", ".join(['"1 + z"'] * size)
    return "".join(f'blocks.p{k} = {{kind = "pde", diffusion = [{ones}]}}\n' for k in range(count))


SIGNALS = ", ".join(f'{{from = "s{k + 1}", to = "s{k}"}}' for k in range(398))
TOO_LARGE = {
    "80,000,000 values": pdes(4, 10) + 'simulation = {method = "fem", resolution = 5001}',
    "limit of 40 components": pdes(100, 12),
    "limit of 4,000": f'blocks.a = {{kind = "ode", A = {[-1] * 60}}}\n'
    f'connect = [{{from = "s0", to = "a.input"}}, {SIGNALS}]',
    "limit is 10,000": f'blocks.a = {{kind = "sum", size = 60, signs = "{"+" * 200_000}"}}',
    "limit is 500,000": 'blocks.a = {kind = "gain", matrix = 0.5}\n'
    'blocks.d = {kind = "delay", time = 1e-7}\n'
    'connect = [{from = "a.output", to = "d.input"}, {from = "d.output", to = "a.input"}]\n'
    "simulation.t_end = 10",
}


@pytest.mark.parametrize("limit", TOO_LARGE)
def test_a_plant_that_is_too_large_is_refused_with_the_limit(limit, read):
    with pytest.raises(pb.ModelError, match=limit):
        read(f"format = 2\n{TOO_LARGE[limit]}").simulate()
