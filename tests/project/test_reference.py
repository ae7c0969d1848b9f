"""Every public function, class and method has a numpy-style docstring, whose examples run."""

import doctest
import inspect
import re
import sys
from typing import Any

import numpy as np
import pdeblocks as pb
import pytest


def is_method(member):
    return inspect.isfunction(member) or inspect.ismethod(member)


def public_items():
    """Yield each public function and class, and each method that one of the classes has."""
    seen = set()
    for name in pb.__all__:
        item = getattr(pb, name)
        yield name, item
        for owner in item.__mro__ if inspect.isclass(item) else ():
            for key in vars(owner) if owner.__module__.startswith("pdeblocks") else ():
                is_public = not key.startswith("_") or key == "__call__"
                if is_public and is_method(getattr(owner, key)) and (owner, key) not in seen:
                    seen.add((owner, key))
                    yield f"{owner.__name__}.{key}", getattr(owner, key)


ITEMS = dict(public_items())


def listed_in(section, text):
    found = re.search(rf"^{section}\n-+\n(.*?)(?=^\w[\w ]*\n---|\Z)", text, re.S | re.M)
    heads = re.findall(r"^(\S[^:\n]*)", found[1], re.M) if found else []
    return {name.strip(" *") for head in heads for name in head.split(",")}


def faults_of(item):
    text = inspect.getdoc(item) or ""
    try:
        signature = inspect.signature(item)
    except ValueError:  # an exception with no arguments of its own
        return []
    parameters = {k: p for k, p in signature.parameters.items() if k != "self"}
    if inspect.isclass(item) and "Parameters\n---" not in text and "Attributes\n---" in text:
        return []  # a result, which users read and do not make
    faults = [
        f"{name} is not described" for name in parameters.keys() - listed_in("Parameters", text)
    ]
    for name, parameter in parameters.items():
        if parameter.annotation is Any or str(parameter.annotation) in ("Any", "Any | None"):
            faults.append(f"{name} is typed Any")
    returns = signature.return_annotation not in (None, "None")
    if not inspect.isclass(item) and returns and "Returns\n---" not in text:
        faults.append("no Returns")
    return faults


def test_every_argument_and_result_is_described():
    faults = {name: faults_of(item) for name, item in ITEMS.items()}
    assert {name: found for name, found in faults.items() if found} == {}


WITH_EXAMPLES = [name for name, item in ITEMS.items() if ">>>" in (item.__doc__ or "")]


def test_the_names_that_users_start_from_have_examples():
    first = "CouplingGraph ODE ParabolicPDE design simulate spectrum steady_state sweep"
    assert set(first.split()) <= set(WITH_EXAMPLES)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "pb": pb, "__name__": __name__}
    # A dataclass looks its module up, which pytest's way of importing may not have listed.
    monkeypatch.setitem(sys.modules, __name__, sys.modules.get(__name__, sys.modules["__main__"]))
    test = doctest.DocTestParser().get_doctest(ITEMS[name].__doc__, names, name, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert tried and not failed
