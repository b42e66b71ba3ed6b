import ast
import configparser

from conftest import ROOT

#: Imports point down this list, never up.
LAYERS = "cli inference experiments studies report simulation analysis agents ode providers results settings"


def test_imports_point_down():
    rank = {name: i for i, name in enumerate(LAYERS.split())}
    for path in ROOT.glob("tbabm/*/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("tbabm."):
                assert rank.get(node.module.split(".")[1], 99) >= rank[path.parent.name], path


def test_the_wheel_lists_every_package():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    found = {f"tbabm.{path.parent.name}" for path in ROOT.glob("tbabm/*/__init__.py")}
    assert found <= set(config["options"]["packages"].split())
