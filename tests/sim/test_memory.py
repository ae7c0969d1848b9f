"""Long and large runs stay within the memory that their results need."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pdeblocks as pb
import pytest
from plants import in_series


def test_restarting_the_solver_at_every_sample_leaves_no_memory_behind():
    rod = pb.ParabolicPDE("rod", 1.0, nonlinearity=lambda z, x: -(x**3))
    graph = in_series(pb.SampleHold("hold", 0.01), rod)
    options = {"method": "fem", "resolution": 200, "solver": "LSODA"}
    pb.simulate(graph, [0, 0.01], **options)
    tracemalloc.start()
    pb.simulate(graph, [0, 1], **options)
    left, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert left < 5 * 8 * 200**2  # five of the hundred work arrays


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize(("gigabytes", "resolution", "status"), [(4, 24, 0), (0.8, 64, 1)])
def test_the_largest_plant_file_runs_or_says_that_memory_is_short(
    gigabytes, resolution, status, tmp_path
):
    (tmp_path / "plant.toml").write_text(
        f"[pde]\nLambda = {np.arange(1, 13).tolist()}\n"
        f"[simulation]\npoints = 100001\nresolution = {resolution}\n"
    )
    code = f"""if True:
        import os, resource
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        resource.setrlimit(resource.RLIMIT_AS, (int({gigabytes} * 1e9),) * 2)
        from pdeblocks.cli.main import main
        exit(main(["simulate", "plant.toml"]))
    """
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == status and "Traceback" not in done.stderr
    assert ("not enough memory" in done.stderr) == bool(status)
