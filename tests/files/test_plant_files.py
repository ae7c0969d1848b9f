"""Plant files as people save and type them, bad ones, and the limits."""

import codecs
import contextlib
import random
from pathlib import Path

import numpy as np
import pdeblocks as pb
import pytest
from pdeblocks.files.expressions.parser import parse
from plants import PAPER

EXPECTED = pb.frequency_response(pb.standard_plant(**PAPER), 2.0)


def edited(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")
    return path


def assert_is_the_example(path, **parameters):
    assert pb.frequency_response(pb.read_plant_file(path, parameters).plant, 2.0) == pytest.approx(
        EXPECTED, abs=1e-11
    )


def test_a_plant_file_in_format_1_still_opens():
    assert_is_the_example(Path(__file__).parents[1] / "formats" / "plant_1.toml")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: f"# Wärme – 20 °C\n{text}".encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("[pde]", "[PDE]").replace("[sensor]", "[Sensor]").encode(),
        lambda text: text.replace("[-4.2, -4,", "[−4.2, −4,").encode(),
    ],
)
def test_however_it_is_saved_it_is_the_same_plant(example, save):
    example.write_bytes(save(example.read_text()))
    assert_is_the_example(example)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"2 + 2*sin(pi*z)"', '"2 + 2.*np.sin(π·z).^1"'),
        ('"0.5 + z"', '"z − (−2)^−1"'),
        ("Q0 = [2.25, 1]", "Q0 = [[2.25, 0], [0, 1]]"),
        ("Q1 = [2, 3]", 'Q1 = "[2; 3]"'),
        ("C = [[1, 0, 0], [0, 1, 0]]", 'C = "[1 0 0; 0, 2 - 1, 0]"'),
        ("B = [[2, 0], [0, 1], [2, 3]]", 'B = "[2 0 2; 0 1 3]\'"'),
        ('A = [["0.5 + z", 1], [0.5, "2 + z"]]', 'A = "[0.5+z 1; .5 (2 + z/L)]"'),
        ('"2 + z"', "{ z = [0, 0.2, 0.5, 0.7, 1], values = [2, 2.2, 2.5, 2.7, 3] }"),
    ],
)
def test_however_it_is_typed_it_is_the_same_plant(example, old, new):
    assert_is_the_example(edited(example, old, new))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2**-1", 0.5),
        ("-3+2i", -3 + 2j),
        ("1 - 2*j", 1 - 2j),
        ("8/4/2", 1),
        ("3²", 9),
        ("max(1, 2e-1)", 1),
        ("[1 -2 3 - 1]", [1, -2, 2]),
    ],
)
def test_expressions_mean_what_they_mean_in_mathematics(text, value):
    assert parse(text, {}) == value


def test_parameters_are_used_and_can_be_overridden(example):
    edited(
        edited(example, "[pde]", '[parameters]\nlambda = 2\nq = "lambda + 0.25"\n[pde]'),
        "[2.25, 1]",
        '["q", 1]',
    )
    assert_is_the_example(example)
    assert pb.read_plant_file(example, {"lambda": "1/2"}).plant["pde"].left_bc.robin[0] == 0.75
    with pytest.raises(pb.PlantFileError, match="Did you mean 'lambda'"):
        pb.read_plant_file(example, {"lamda": 1})


def test_scalars_and_a_decay_rate_are_enough(tmp_path):
    (path := tmp_path / "rod.toml").write_text(
        "decay_rate = 2\n[pde]\nLambda = 1\nA = [[3, 1], [0, 2]]\nQ1 = 0.5\n"
    )
    design = pb.read_plant_file(path).design()
    assert design.plant["pde"].size == 2 and design.spectrum.decay_rate == pytest.approx(
        2, rel=1e-3
    )


LAMBDA = '"1.1 + sin(pi*z)"'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (LAMBDA, '"1 + 2z"', "[pde] Lambda: cannot read '1 + 2z': a product needs a '*': 1 + 2*z"),
        (LAMBDA, '"1,1 + z"', "use a decimal point, not a comma: 1.1 + z"),
        ("mu = 2.3", "mu = 2,3", "Use a decimal point: mu = 2.3"),
        ("[2.25, 1]", "[2,25, 1]", "If 2,25 is one number, write 2.25"),
        (LAMBDA, '"2^z^2"', "Write (a^b)^c"),
        (LAMBDA, '"snh(z)"', "Did you mean 'sinh'"),
        (LAMBDA, '"0.5 - z"', "[pde] Lambda: it must be positive"),
        (LAMBDA, '"1/(z - 0.5)^2"', "[pde] Lambda: it is not finite at z = 0.5"),
        ('"2 + z"', '"1/(z - 0.3217)"', "[pde] A: it is singular"),
        ('"2 + z"', '"tan(pi*z)"', "[pde] A: it is singular"),
        ('"2 + z"', '"sin(1e7*z)"', "too rough"),
        ('"2 + z"', "nan", "[pde] A: expected a finite number, but found nan"),
        ('"2 + z"', "true", "expected a number or an expression, but found true"),
        ("[2.25, 1]", "[[2.25, 1], [0, 1]]", "[pde] Q0: expected a diagonal matrix"),
        ("B0 = [[1.5, 0], ", "B0 = [", "[sensor] B0: it must be a 3 x 2 matrix, but is 2 x 2"),
        ("B0 = [[1.5, 0], ", "B0 = [[1.5], ", "[sensor] B0: its rows have different lengths"),
        ("B0 = [[1.5, 0], ", 'B0 = [["z", 0], ', "depends on z"),
        ("B0 =", "# B0 =", "[sensor] B0: this key is needed"),
        ("Lambda =", "lambda =", "Did you mean 'Lambda'"),
        ("[observer]", "[obsrever]", "Did you mean 'observer'"),
        ("[pde]", "[parameters]\nL = 2\n[pde]", 'Add length = "L" to [pde]'),
        ("Q0 =", "L = 2\nQ0 =", "Did you mean 'length'"),
        ("Q0 =", "decay_rate = 2\nQ0 =", "decay_rate belongs at the top"),
        ("mu = 2.3", "mu = .5", "a digit on each side"),
        ("mu = 2.3", 'mu = "5 Hz"', "Numbers take no units"),
        ('"2 + z"', "{ z = [0, 50, 100], values = [2, 2.5, 3] }", "Check its unit"),
        ("t_end", "tend", "Did you mean 't_end'"),
        ("[observer]", "[Feedback]", "given twice"),
        ("format = 1", "format = 3\nnew_key = 1", "format: expected 1 or 2, but found 3"),
        (
            "[-4.2, -4,",
            '["-4+2j", -4,',
            "[feedback] sensor_poles: the list holds -4+2j without its conjugate",
        ),
        (
            "[-4.2, -4,",
            "[-4,",
            "[feedback] sensor_poles: Block 'sensor' has 3 state(s), so it needs 3 pole(s), not 2",
        ),
        ("[-8.2,", "[8.2,", "[observer] sensor_poles: the list must be stable"),
        ("mu = 2.3", "mu = -1", "[feedback] mu: expected a positive number"),
        ("mu = 2.3", "", "needs decay_rate, or mu"),
        ("Q0 =", 'left = "dirichlet"\nQ0 =', "Q0 has no meaning"),
        (LAMBDA, "\"__import__('os').getcwd()\"", "cannot read"),
        (LAMBDA, '"z.__class__"', "'.' has no meaning"),
        (LAMBDA, '"9^(9^(9^9))"', "not a finite number"),
        (LAMBDA, f'"{"(" * 5000}1{")" * 5000}"', "nested more than 30"),
        (LAMBDA, f'"{"z+" * 5000}1"', "more than 400"),
        (LAMBDA, "[" * 5000 + "]" * 5000, "nested too deeply"),
        (LAMBDA, "1, " * 50 + "1", "limited to 12"),
        ("[pde]", "#" * 300_000 + "\n[pde]", "limit of 256 KiB"),
        ("[pde]", "a" + ".a" * 50_000 + " = 1\n[pde]", "more than 40 parts"),
        ("t_end = 6", "points = 1e12", "from 2 to 100,001"),
        ("t_end = 6", "resolution = 100000", "from 3 to 128"),
    ],
    ids=lambda text: text[:24],
)
def test_bad_input_gets_one_short_message_with_the_file_and_the_cause(
    example, cli, old, new, message
):
    status, _, errors = cli("design", edited(example, old, new), "-o", example.parent / "out")
    assert status == 1 and errors.startswith(f"error: {example}: ") and message in errors
    assert len(errors) < 700 and not (example.parent / "out").exists()


def test_an_unknown_code_page_in_a_value_is_not_guessed(example):
    example.write_bytes(example.read_text().replace("Two species", "Wärme").encode("cp1252"))
    with pytest.raises(pb.PlantFileError, match="name: .*Save the file as UTF-8"):
        pb.read_plant_file(example)


PIECES = [
    *"z12.0e+-*/^(),;[]' \n\"{}=#",
    "sin(",
    "max(",
    "pi",
    "π",
    "−",
    "²",
    "i",
    "1e400",
    "np.",
    "sqrt(",
    "\x00",
    "é",
    "true",
]


def test_any_expression_is_a_value_or_one_of_our_errors():
    rng, accepted = random.Random(0), 0
    for _ in range(20_000):
        try:
            parse("".join(rng.choices(PIECES, k=rng.randint(0, 7))), {})
            accepted += 1
        except pb.PlantFileError:
            pass
    assert 300 < accepted < 10_000


def test_any_file_is_a_plant_or_one_of_our_errors(example):
    rng, accepted, lines = random.Random(1), 0, example.read_text().splitlines()
    values = [
        "[]",
        "[[]]",
        "{}",
        '""',
        '"[]"',
        "0",
        "1e308",
        "-1",
        "[[[1]]]",
        "1979-05-27",
        '"2i"',
        '"z"',
        "[{z=1}]",
        "{z=[0,0],values=[1,2]}",
        "[1,[2]]",
    ]
    keys = [
        "length",
        "Phi",
        "left",
        "divergence",
        "C",
        "w0",
        "method",
        "tolerance",
        "parameters",
        "pde",
        "compensator.roll_off",
    ]
    for _ in range(700):
        text, k = list(lines), rng.randrange(len(lines))
        cut = rng.randint(0, len(text[k]))
        text[k] = rng.choice([
            text[k][:cut] + rng.choice(PIECES) + text[k][cut + rng.randint(0, 3) :],
            f"{text[k].partition('=')[0]}= {rng.choice(values)}",
            f"{text[k]}\n{rng.choice(keys)} = {rng.choice(values)}",
        ])  # fmt: skip
        example.write_text("\n".join(text), encoding="utf-8")
        with contextlib.suppress(pb.PlantFileError):
            accepted += isinstance(pb.read_plant_file(example).plant, pb.CouplingGraph)
    assert 30 < accepted < 600


@pytest.mark.parametrize(
    "tables",
    [
        'Phi = "1 - z"\ndivergence = true\nlength = 2\nleft = "dirichlet"\n'
        "[actuator]\nF1 = [[0, 1], [-4, -3]]\nB = [0, 4]\nC1 = [1, 0]",
        'right = "Dirichlet"\n[sensor]\nF0 = -3\nB0 = 3\nC = 1\n[observer]\nsensor_poles = [-7]',
        "[actuator]\nF1 = -1\nB = 1\nB1 = 2\nC1 = 1\nC = 1\n[observer]\nactuator_poles = -5",
    ],
)
def test_wider_classes_run_from_a_file(tmp_path, tables):
    (path := tmp_path / "rod.toml").write_text(
        f'[feedback]\ndecay_rate = 1.5\n[pde]\nLambda = "1 + z/4"\nA = 4\n{tables}'
    )
    file = pb.read_plant_file(path)
    norm = file.simulate(file.design()).norm()
    assert norm[-1] < 1e-3 * np.max(norm)
