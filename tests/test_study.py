from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pdeblocks as pb
import pytest
from distributed import Client, LocalCluster
from scipy import stats


def test_a_sweep_has_a_row_for_each_case_even_one_that_fails():
    def slowest(diffusion, reaction):
        rod = pb.ParabolicPDE("rod", diffusion, reaction, left_bc="dirichlet", right_bc="dirichlet")
        return {"growth": pb.spectrum(pb.CouplingGraph().add(rod), 1).real.item()}

    table = pb.sweep(slowest, {"diffusion": [1.0, -1.0, 2.0], "reaction": np.array([0.0, 5.0])})
    good = table["diffusion"] > 0
    assert table["growth"][good] == pytest.approx(
        (table["reaction"] - np.pi**2 * table["diffusion"])[good]
    )
    assert all("must be positive" in error for error in table["error"][~good])
    assert table.to_pandas().shape == (6, 5) and table.plot().axes


def test_a_sweep_over_a_design_parameter_measures_each_design():
    plant = pb.standard_plant(Lambda=1.0, A=2.0)
    with ThreadPoolExecutor(1) as executor:
        table = pb.sweep(
            lambda rate: pb.design(plant, rate), {"rate": [1.0, 4.0]}, executor=executor
        )
    assert table["decay_rate"] == pytest.approx([1, 4], rel=0.01)
    assert table["peak_sensitivity"][0] < table["peak_sensitivity"][1]


def test_with_one_seed_every_executor_gives_the_same_table():
    design = pb.design(pb.standard_plant(Lambda=1.0, A=4.0), 2.0)

    def study(executor, seed=7):
        def rate(diffusion, reaction):
            return design.rate_on(pb.standard_plant(Lambda=diffusion, A=reaction))

        draws = {"diffusion": (0.8, 1.2), "reaction": stats.norm(4, 0.2)}
        return pb.monte_carlo(rate, draws, 6, seed=seed, executor=executor).rows

    local = study(None)
    assert not any(row["error"] for row in local)
    with ThreadPoolExecutor(2) as threads:
        assert study(threads) == local != study(threads, seed=8)
    options = {
        "n_workers": 1,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        assert study(client.get_executor()) == local


def test_each_row_keeps_its_own_warning_and_a_result_named_error():
    def case(waves):
        rod = pb.CouplingGraph().add(pb.ParabolicPDE("rod", 1.0))
        pb.simulate(rod, 1.0, initial={"rod": lambda z: np.cos(np.pi * waves * z)})
        return {"error": 0.1 * waves}

    with ThreadPoolExecutor(2) as threads:
        table = pb.sweep(case, {"waves": [1, 30] * 4}, executor=threads)
    assert [bool(text) for text in table["warning"]] == [False, True] * 4
    assert table["error_found"] == pytest.approx([0.1, 3] * 4)
