"""Every public function documents its arguments and its result, and gives an example."""

import inspect
import re

import pytest

import tbabm
from tbabm.jobs.simulation.agents import Patient
from tbabm.jobs.what_if.job import WhatIf
from tbabm.study.job import CommonOptions

EXPORTED = [getattr(tbabm, name) for name in tbabm.__all__]
METHODS = [
    method
    for owner in (tbabm.Result, WhatIf, tbabm.Simulation, Patient)
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if (name == "__call__" or not name.startswith("_"))
    and method.__module__.startswith("tbabm")
    and name != "register_agent"  # Mesa's
]


@pytest.mark.parametrize(
    "function", [*filter(inspect.isfunction, EXPORTED), *METHODS], ids=lambda f: f.__qualname__
)
def test_a_public_function_is_documented(function):
    text = inspect.getdoc(function) + "\n"
    sections = dict(re.findall(r"^(\w+):\n((?: {4}.*\n)+)", text, re.MULTILINE))
    arguments = sections.get("Args", "")
    documented = re.findall(r"^ {4}(\w+): \S", arguments, re.MULTILINE)
    common = arguments.partition("**common: ")[2]
    documented += [name for name in CommonOptions.__annotations__ if f"`{name}`" in common]
    assert documented == [name for name in inspect.signature(function).parameters if name != "self"]
    assert inspect.signature(function).return_annotation is None or sections["Returns"].strip()
    assert ">>> " in sections["Examples"]
