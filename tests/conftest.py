import matplotlib
import pdeblocks as pb
import pytest
from pdeblocks.cli.main import main
from plants import FEEDBACK, OBSERVER, PAPER
from threadpoolctl import threadpool_limits

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _tidy():
    from matplotlib import pyplot

    with threadpool_limits(1):
        yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def plant():
    return pb.standard_plant(**PAPER)


@pytest.fixture(scope="session")
def feedback(plant):
    return pb.feedback_pipeline(plant, **FEEDBACK)


@pytest.fixture(scope="session")
def observer(plant):
    return pb.observer_pipeline(plant, **OBSERVER)


@pytest.fixture(scope="session")
def design(plant, feedback, observer):
    return pb.design(plant, feedback=feedback, observer=observer)


@pytest.fixture
def example(tmp_path):
    """The file that `pdeblocks init` writes."""
    path = tmp_path / "plant.toml"
    assert main(["init", str(path)]) == 0
    return path


@pytest.fixture
def cli(capsys):
    """Run a command, and return its status, output and errors."""

    def run(*arguments):
        capsys.readouterr()
        return main(list(map(str, arguments))), *capsys.readouterr()

    return run
