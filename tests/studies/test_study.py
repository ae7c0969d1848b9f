import os
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context
from threading import Timer

import numpy as np
import pdeblocks as pb
import pytest
from distributed import Client, LocalCluster
from plants import random_plant
from scipy import stats

CLUSTER = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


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
    with LocalCluster(**CLUSTER) as cluster, Client(cluster) as client:
        assert study(client.get_executor()) == local


def test_each_row_keeps_its_own_warning_and_a_result_named_error():
    def case(waves):
        rod = pb.CouplingGraph().add(pb.ParabolicPDE("rod", 1.0))
        pb.simulate(rod, 1.0, initial={"rod": lambda z: np.cos(np.pi * waves * z)}, resolution=24)
        return {"error": 0.1 * waves}

    with ThreadPoolExecutor(2) as threads:
        table = pb.sweep(case, {"waves": [1, 30] * 4}, executor=threads)
    assert [bool(text) for text in table["warning"]] == [False, True] * 4
    assert table["error_found"] == pytest.approx([0.1, 3] * 4)


def test_a_threaded_sweep_never_touches_the_warning_filters(monkeypatch):
    def case(rate):
        rod = pb.ParabolicPDE("rod", 1.0, nonlinearity=lambda z, x: -rate * x**3)
        response = pb.simulate(pb.CouplingGraph().add(rod), 1.0, initial={"rod": 1.0})
        plant = pb.standard_plant(**random_plant(2, 2)[0])
        return {"end": response[rod.at(0)][0, -1], "rate": pb.design(plant, rate).decay_rate}

    case(1.0)  # the imports are done
    entered = []
    enter = warnings.catch_warnings.__enter__
    with monkeypatch.context() as patch, ThreadPoolExecutor(4) as threads:
        patch.setattr(warnings.catch_warnings, "__enter__", lambda c: entered.append(c) or enter(c))
        table = pb.sweep(case, {"rate": [0.5, 0.7, 0.9, 1.1]}, executor=threads)
    assert not entered
    assert table["end"] == pytest.approx((1 + 2 * table["rate"]) ** -0.5, rel=1e-5)


def test_threads_and_nested_runs_do_not_share_a_solvers_state():
    def decayed(rate):
        def derivative(t, w, u):
            time.sleep(1e-4)  # lets another thread in
            return -rate * w**2

        graph = pb.CouplingGraph().add(pb.NonlinearODE("w", derivative))
        return pb.simulate(graph, [0, 1], initial={"w": 1.0})["w"][0, -1]

    with ThreadPoolExecutor(4) as threads:
        table = pb.sweep(decayed, {"rate": [1, 2, 3, 4]}, executor=threads)
    assert table["value"] == pytest.approx(1 / (1 + table["rate"]), rel=1e-5)
    outer = pb.CouplingGraph().add(pb.NonlinearODE("w", lambda t, w, u: decayed(1.0)))
    assert pb.simulate(outer, [0, 1])["w"][0, -1] == pytest.approx(0.5, rel=1e-5)


def test_dask_runs_cases_with_equal_parameters_each_by_itself():
    with LocalCluster(**CLUSTER) as cluster, Client(cluster) as client:
        table = pb.sweep(lambda size: os.urandom(size), {"size": [8] * 5}, executor=client)
    assert len(set(table["value"])) == 5


@pytest.mark.parametrize("is_standard", [False, True])
def test_a_dead_worker_fails_its_own_case_alone(is_standard):
    design = pb.design(pb.standard_plant(Lambda=1.0, A=4.0), 2.0)

    def case(k):
        return os._exit(1) if k == 2 else k * design.decay_rate

    with ProcessPoolExecutor(2, get_context("spawn")) if is_standard else nullcontext() as pool:
        table = pb.sweep(case, {"k": range(6)}, executor=pool)
    assert [bool(error) for error in table["error"]] == [k == 2 for k in range(6)]
    assert table["value"] == pytest.approx([0, 2, np.nan, 6, 8, 10], nan_ok=True)


def test_the_standard_process_pool_takes_lambdas_and_designs():
    design = pb.design(pb.standard_plant(Lambda=1.0, A=4.0), 2.0)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        table = pb.sweep(lambda period: design.sampled(period), {"period": [0.01]}, executor=pool)
        returned = pool.submit(pb.simulate, design.closed_loop, 1.0, initial={"pde": 1.0}).result()
    assert table["decay_rate"] == pytest.approx([2], rel=1e-3) and not table["warning"][0]
    assert returned["y"][0, 0] == pytest.approx(1)


def test_a_table_prints_when_its_rows_have_no_error_or_warning():
    table = pb.Results(["a"], [{"a": 1, "b": 2.5}])
    assert repr(table) == "a  b\n1  2.5"


def test_a_sweep_keeps_what_it_has_when_its_executor_is_shut_down():
    pool = ThreadPoolExecutor(1)

    def case(k):
        if k == 2:
            time.sleep(0.2)  # so that all cases have been submitted
            pool.shutdown(wait=False, cancel_futures=True)
        return k

    table = pb.sweep(case, {"k": range(5)}, executor=pool)
    assert table["value"] == pytest.approx([0, 1, 2, np.nan, np.nan], nan_ok=True)
    assert "shut down" in table["error"][3]
    assert "shutdown" in pb.sweep(case, {"k": [0]}, executor=pool)["error"][0]
    with pytest.raises(pb.ModelError, match="Dask client"):
        pb.sweep(case, {"k": [0]}, executor=4)


def test_a_sweep_ends_when_its_dask_client_is_closed():
    with LocalCluster(**CLUSTER) as cluster, Client(cluster) as client:
        Timer(1, client.close).start()
        table = pb.sweep(lambda k: time.sleep(0.3), {"k": range(30)}, executor=client)
    assert table["error"][-1]


SLOW_SWEEP = """
import os, time, pdeblocks as pb
pb.sweep(lambda k: print(os.getpid(), flush=True) or time.sleep(100), {"k": [1]})
"""


@pytest.mark.skipif(os.name != "posix", reason="it needs signals")
def test_a_sweep_that_is_told_to_end_stops_its_workers():
    with subprocess.Popen([sys.executable, "-c", SLOW_SWEEP], stdout=subprocess.PIPE) as program:
        worker = int(program.stdout.readline())
        program.terminate()
        assert program.wait(30) == -signal.SIGTERM
    with pytest.raises(ProcessLookupError):
        os.kill(worker, signal.SIGKILL)
