"""The package as it is shipped: its list of packages, public names, examples and manual."""

import inspect
import re
import tomllib
from pathlib import Path

import pdeblocks as pb
import programs
import pytest
from pdeblocks.files.format_1 import KEYS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)


def test_every_package_is_listed_for_installation():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    tops = [path.parent for path in ROOT.glob("*/__init__.py")]
    found = [path.parent.relative_to(ROOT) for top in tops for path in top.rglob("__init__.py")]
    assert sorted(listed) == sorted(
        ["pdeblocks", *(".".join(("pdeblocks", *p.parts)) for p in found)]
    )


def test_every_public_name_has_a_docstring_and_a_place_in_the_manual():
    for name in pb.__all__:
        item = getattr(pb, name)
        assert item.__doc__ and not item.__doc__.startswith(f"{name}("), name
        assert re.search(rf"\b{name}\b", MANUAL), name
        for key, member in vars(item).items() if inspect.isclass(item) else ():
            if not key.startswith("_") and (
                inspect.isroutine(member) or isinstance(member, property)
            ):
                assert inspect.getdoc(getattr(item, key)), f"{name}.{key}"


def test_the_reference_lists_every_public_name():
    assert set(pb.__all__) <= set((ROOT / "docs" / "reference.rst").read_text("utf-8").split())


def test_no_released_name_has_gone():
    released = (ROOT / "tests" / "formats" / "public_names.txt").read_text().split()
    assert set(released) <= set(pb.__all__)


def test_every_key_of_a_plant_file_is_documented():
    page = (ROOT / "docs" / "plant-files.md").read_text("utf-8")
    assert [key for keys in KEYS.values() for key in keys if f"`{key}`" not in page] == []


@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_example_runs_and_checks_a_number(path):
    assert "\nassert " in path.read_text()
    programs.run(path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere_and_code_blocks_run(page, tmp_path, monkeypatch):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\(([^)#]+)", re.sub(r"```.*?```", "", text, flags=re.DOTALL)):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    programs.run(page)
