"""Exported C controllers keep apart from each other, and outlive bad numbers."""

import re
import subprocess
from dataclasses import replace

import numpy as np
import pdeblocks as pb
import pytest
from c_programs import COMPILER, needs_c, run_c
from plants import SCALAR
from reference import plant_matrices
from scipy.signal import cont2discrete

pytestmark = needs_c
PERIOD = 0.02


@pytest.fixture(scope="module")
def sampled():
    return pb.design(pb.standard_plant(**SCALAR), 1.5).sampled(PERIOD)


def name_of(source):
    return re.search(r'#include "(\w+)\.h"', source.read_text())[1]


@pytest.mark.parametrize(
    "stems",
    [
        ("furnace_temperature_control_fast", "furnace_temperature_control_slow"),
        ("温度", "压力", "controller"),
        ("kühler", "köhler", "k-hler", "k_hler"),
        ("loop-a", "Loop a"),
    ],
)
def test_exports_in_one_folder_link_together_and_each_keeps_its_sizes(stems, sampled, tmp_path):
    controls = [sampled.retuned(filter_order=k).compensator for k in range(len(stems))]
    sources = [tmp_path / f"{stem}.c" for stem in stems]
    for _ in range(2):  # writing them again changes no name
        written = [c.export(path) for c, path in zip(controls, sources, strict=True)]
        assert len(list(tmp_path.glob("*.h"))) == len(stems)
    names = [name_of(source) for source in sources]
    assert [header.stem for _, header in written] == names
    includes = "".join(f'#include "{name}.h"\n' for name in names)
    calls = "".join(
        f"{{ {name}_state s; {name}_init(&s); {name}_step(&s, y, u); "
        f'printf("%d %.17g\\n", {name.upper()}_STATES, u[0]); }}\n'
        for name in names
    )
    main = (
        f"#include <stdio.h>\n{includes}int main(void) {{ double y[1] = {{1}}, u[1];\n{calls}}}\n"
    )
    expected = np.array([[control.order, control.D.item()] for control in controls])
    assert run_c(tmp_path, main, *sources) == pytest.approx(expected)


def test_a_header_of_the_users_own_is_not_overwritten_by_a_derived_name(sampled, tmp_path):
    (tmp_path / "my_loop.h").write_text("/* mine */")
    sampled.compensator.export(tmp_path / "my loop.c")
    assert (tmp_path / "my_loop.h").read_text() == "/* mine */"


def loop_in_c(control, folder, fault, flags=()):
    """Return y, u and the status of a loop on a collocation model, with `fault` run at each k."""
    A, B, C, _ = cont2discrete(plant_matrices(SCALAR, 14), PERIOD)[:4]
    n, table = len(A), ", ".join(map(repr, np.c_[A, B, C.T].ravel().tolist()))
    control.export(folder / "k.c")
    main = f"""
    #include <stdio.h>
    #include <stdlib.h>
    #include "k.h"
    static const double M[{n * (n + 2)}] = {{{table}}};
    int main(void)
    {{
        double X[{n}] = {{0}}, next[{n}], y[1], u[1], real;
        k_state s;
        k_init(&s);
        s.lower[0] = -60.0;
        s.upper[0] = 60.0;
        for (int k = 0; k < 600; ++k) {{
            real = 0.0;
            for (int i = 0; i < {n}; ++i) real += M[i * {n + 2} + {n + 1}] * X[i];
            y[0] = real;
            s.reference[0] = 0.1;
            {fault}
            int status = k_step(&s, y, u);
            printf("%.17g %.17g %d\\n", real, u[0], status);
            for (int i = 0; i < {n}; ++i) {{
                next[i] = M[i * {n + 2} + {n}] * u[0];
                for (int j = 0; j < {n}; ++j) next[i] += M[i * {n + 2} + j] * X[j];
            }}
            for (int i = 0; i < {n}; ++i) X[i] = next[i];
        }}
    }}
    """
    return run_c(folder, main, folder / "k.c", flags=flags).T


@pytest.mark.parametrize("flags", [(), ("-O2", "-ffast-math")])
@pytest.mark.parametrize("bad", ["nan", "inf", "-inf", "1e308"])
def test_bad_samples_are_predicted_and_reported(bad, flags, sampled, tmp_path):
    control = sampled.reduced().compensator
    right = loop_in_c(control, tmp_path, "", flags)
    found = loop_in_c(control, tmp_path, f'if (k >= 20 && k < 25) y[0] = atof("{bad}");', flags)
    assert np.flatnonzero(found[2]).tolist() == [20, 21, 22, 23, 24] and not right[2].any()
    assert found[1] == pytest.approx(right[1], abs=0.01 * abs(right[1]).max())
    assert found[0, -1] == pytest.approx(0.1, rel=1e-3)


def test_a_controller_that_cannot_predict_holds_the_last_sample(sampled, tmp_path):
    control = replace(sampled.compensator, C_expected=None)
    found = loop_in_c(control, tmp_path, 'if (k == 200) y[0] = atof("nan");')
    held = "static double last; if (k == 200) y[0] = last; last = y[0];"
    assert found[:2] == pytest.approx(loop_in_c(sampled.compensator, tmp_path, held)[:2])
    assert np.flatnonzero(found[2]).tolist() == [200]


@pytest.mark.parametrize(("where", "status"), [("s.reference[0]", 2), ("s.xi[1]", 4)])
def test_a_bad_set_point_or_state_passes_too(where, status, sampled, tmp_path):
    y, u, said = loop_in_c(sampled.compensator, tmp_path, f'if (k == 2) {where} = atof("nan");')
    assert said.sum() == said[2] == status and abs(u).max() <= 60
    assert y[-1] == pytest.approx(0.1, rel=1e-3)


@pytest.mark.parametrize(
    "flags", [["-Ddouble=float"], ["-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24"]]
)
def test_a_double_of_32_bits_does_not_compile(flags, sampled, tmp_path):
    sampled.compensator.export(tmp_path / "k.c")
    done = subprocess.run(
        [COMPILER, "-c", *flags, "k.c"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode and re.search("double.of.64.bits", done.stderr)


@pytest.mark.parametrize("flags", [(), ("-O2", "-ffast-math")])
@pytest.mark.parametrize(
    ("lower", "upper", "flag", "given"),
    [
        ("nan", "60", 16, None),
        ("-60", "-nan", 16, None),
        ("inf", "inf", 16, None),
        ("-inf", "-inf", 16, None),
        ("5", "2", 16, 2),
        ("-2", "-5", 16, -2),
        ("-inf", "inf", 0, None),
    ],
)
def test_limits_that_are_nan_or_crossed_give_a_flag_and_a_finite_u(
    lower, upper, flag, given, flags, sampled, tmp_path
):
    fault = f's.lower[0] = k == 300 ? atof("{lower}") : -60;'
    fault += f's.upper[0] = k == 300 ? atof("{upper}") : 60;'
    y, u, said = loop_in_c(sampled.compensator, tmp_path, fault, flags)
    assert said.sum() == said[300] == flag
    assert u[300] == pytest.approx(u[299] if given is None else given, rel=0.01)
    assert np.isfinite(u).all() and y[-1] == pytest.approx(0.1, rel=0.01)
