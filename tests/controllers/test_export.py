"""Files that leave the package: exported controllers and saved designs."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pdeblocks as pb
import pytest
from c_programs import COMPILER, STRICT, needs_c
from plants import PAPER, SCALAR, random_plant
from reference import matrices, plant_matrices
from scipy.io import loadmat
from scipy.signal import cont2discrete


def compiled(path):
    library = path.with_suffix(".so")
    subprocess.run([COMPILER, *STRICT, "-shared", "-fPIC", "-o", library, path], check=True)
    return ctypes.CDLL(str(library))


def pointer(array):
    return array.ctypes.data_as(ctypes.c_void_p)


@needs_c
@pytest.mark.parametrize("limit", [np.inf, 0.52])
def test_c_code_closes_the_loop_as_python_does(design, tmp_path, limit):
    control = design.sampled(1e-3).compensator
    control.export(tmp_path / "loop.c")
    library, state, u = compiled(tmp_path / "loop.c"), np.ones(control.order + 6), np.zeros(2)
    library.loop_init(pointer(state))
    reference = np.array([0.2, -0.1])
    limit *= 2 * abs(control.D_reference @ reference).max() * 0.9
    state[-6:] = *[-limit] * 2, *[limit] * 2, *reference

    A, B, C, _ = cont2discrete(plant_matrices(PAPER), 1e-3)[:4]
    X, outputs = np.zeros(len(A)), []
    for _ in range(501):
        outputs.append(C @ X)
        library.loop_step(pointer(state), pointer(outputs[-1]), pointer(u))
        X = A @ X + B @ u
    loop = control.close_loop(
        design.plant, reference=True, limits=None if np.isinf(limit) else (-limit, limit)
    )
    response = pb.simulate(loop, 0.5, inputs={"r": reference}, rtol=1e-10, atol=1e-13)
    assert np.transpose(outputs) == pytest.approx(response["y"], abs=1e-6)
    assert np.isinf(limit) or abs(response["u"]).max() == limit


@needs_c
@pytest.mark.parametrize("stem", ["2 fast-ü", "int", "a;b", "_"])
def test_names_cannot_break_out_of_c(tmp_path, stem):
    control = pb.design(pb.standard_plant(Lambda=1.0), 1.0).sampled(0.01).compensator
    control.export(
        tmp_path / f"{stem}.c", title='*/ int broken = ;\n#error "out" ??/\n*\\\n/ /* \\'
    )
    assert compiled(tmp_path / f"{stem}.c")
    assert "#include <" not in (tmp_path / f"{stem}.c").read_text()


def test_npz_and_mat_files_hold_the_exact_matrices(design, tmp_path):
    for name, read in [("k.npz", np.load), ("k.mat", loadmat)]:
        design.compensator.export(tmp_path / name)
        stored = read(tmp_path / name)
        assert stored["format"] == 1 and stored["sample_time"] == 0
        for key, matrix in zip("ABCD", matrices(design.compensator), strict=True):
            assert np.array_equal(stored[key], matrix)
    with pytest.raises(pb.ModelError, match="needs a sampled"):
        design.compensator.export(tmp_path / "k.c")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["k.mat", "k.npz"]


def test_a_saved_design_comes_back_whole(design, tmp_path):
    design.save(tmp_path / "d.npz")
    loaded = pb.load(tmp_path / "d.npz")
    assert loaded.summary() == design.summary()
    assert all(map(np.array_equal, matrices(loaded.compensator), matrices(design.compensator)))
    assert np.array_equal(loaded.observer["P"](0.8, 0.3), design.observer["P"](0.8, 0.3))
    assert all(check.passed for check in loaded.verify())
    assert loaded.sampled(1e-3).spectrum.decay_rate == pytest.approx(2.3, rel=0.02)
    assert all(
        array.dtype != object for array in np.load(tmp_path / "d.npz", allow_pickle=False).values()
    )


def test_a_design_with_every_kind_of_change_is_saved(tmp_path):
    spec, unit = random_plant(
        1, 2, ("units", "advection", "unsorted", "no_sensor", "right_dirichlet")
    )
    design = pb.design(pb.standard_plant(**spec), unit, filter_order=1)
    design.save(tmp_path / "d.npz")
    loaded = pb.load(tmp_path / "d.npz")
    assert repr(loaded) == repr(design) and all(check.passed for check in loaded.verify())


def test_a_design_saved_in_format_1_still_opens():
    loaded = pb.load(Path(__file__).parents[1] / "formats" / "design_1.npz")
    assert loaded.name == "format 1" and loaded.decay_rate == 1.5
    assert loaded.rate_on(pb.standard_plant(**SCALAR, Phi=0.5, length=2.0)) == pytest.approx(
        1.5, rel=0.01
    )
    assert all(check.passed for check in loaded.verify())


def test_damaged_and_newer_files_are_refused_by_name(design, tmp_path):
    design.save(path := tmp_path / "d.npz")
    data, rng = path.read_bytes(), np.random.default_rng(0)
    arrays = dict(np.load(path))
    flipped = [
        data[:k] + bytes([data[k] ^ 255]) + data[k + 1 :]
        for k in rng.integers(500, len(data) - 500, 5)
    ]
    for damaged in [b"", b"text", data[: len(data) // 2], *flipped]:
        path.write_bytes(damaged)
        with pytest.raises(pb.DesignFileError, match="d.npz: it is damaged"):
            pb.load(path)
    np.savez(path, **arrays | {"format": 2})
    with pytest.raises(pb.DesignFileError, match="expected format 1, but found 2"):
        pb.load(path)
