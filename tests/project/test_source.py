"""Rules for the source that ruff, mypy and the import check do not know."""

import ast
import gc
import weakref
from collections import Counter
from pathlib import Path

import pdeblocks as pb
from pdeblocks.support.caches import forget_recent_work

PACKAGE = Path(pb.__file__).parent
FOLDERS = [path.parent for path in PACKAGE.glob("*/__init__.py")]
FILES = sorted(path for folder in FOLDERS for path in folder.rglob("*.py"))


def private_names_from_elsewhere(tree):
    defined, used = set(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute):
            (defined if isinstance(node.ctx, ast.Store) else used).add(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used.update(alias.name for alias in node.names)
    private = {name for name in used - defined if name[0] == "_" and not name.endswith("_")}
    return private - {"_replace", "_asdict"}  # public methods of a named tuple


def test_a_private_name_stays_in_its_file():
    found = {p.name: private_names_from_elsewhere(ast.parse(p.read_text("utf-8"))) for p in FILES}
    found["lsoda.py"] = set()  # it frees the work arrays that scipy leaks
    assert {name: names for name, names in found.items() if names} == {}


def test_the_graph_and_the_simulator_know_no_class_of_pde():
    files = [*(PACKAGE / "graph").rglob("*.py"), *(PACKAGE / "sim").rglob("*.py")]
    knowing = [
        path.name
        for path in files
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Name) and node.id.endswith("PDE")
    ]
    assert set(knowing) == {"standard_plant.py"}  # which builds one


def test_no_folder_has_more_than_15_files():
    counts = Counter(path.parent for path in FILES)
    assert [folder.name for folder, count in counts.items() if count > 15] == []


def test_every_cache_between_calls_has_the_one_owner():
    assert [path.name for path in FILES if "lru_cache" in path.read_text("utf-8")] == ["caches.py"]


def test_forgetting_recent_work_frees_a_plant():
    plant = pb.standard_plant(Lambda=1.0, A=3.0)
    pb.simulate(pb.design(plant, 1.0).closed_loop, 1.0, initial={"pde": 1.0})
    block = weakref.ref(plant["pde"])
    del plant
    gc.collect()
    assert block() is not None
    forget_recent_work()
    gc.collect()
    assert block() is None
