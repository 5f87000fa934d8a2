"""pyproject.toml declares what is imported, and nothing else."""

import ast
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
DISTRIBUTIONS = {"PIL": "pillow", "dateutil": "python-dateutil", "pde": "py-pde"}
"""Those whose name is not that of their module."""


def imported(folder):
    names = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    modules = {name.partition(".")[0] for name in names}
    foreign = modules - sys.stdlib_module_names - {"mesa_sir", folder}
    return {DISTRIBUTIONS.get(module, module.replace("_", "-")) for module in foreign}


def declared(*extras):
    optional = [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    requirements = map(Requirement, PROJECT["dependencies"] + optional)
    return {each.name: each.specifier for each in requirements}


def test_the_package_declares_exactly_what_it_imports():
    assert imported("mesa_sir") == set(declared("cluster"))


def test_the_experiments_declare_what_they_import():
    assert imported("experiments") <= set(declared("experiments", "benchmark"))


@pytest.mark.parametrize(
    ("version", "allowed"), [("3.3.0", False), ("3.3.1", True), ("3.5.9", True), ("3.6.0", False)]
)
def test_mesa_is_bound_to_the_tested_versions(version, allowed):
    assert (version in declared()["mesa"]) == allowed


@pytest.mark.parametrize(
    ("platform", "allowed"), [("darwin", ["1.4.1"]), ("win32", ["1.4.1", "1.4.4"])]
)
def test_a_mac_gets_the_rasterio_that_has_wheels_for_it(platform, allowed):
    system = {"sys_platform": platform, "python_version": "3.12"}
    versions = ["1.4.1", "1.4.4"]
    for each in map(Requirement, PROJECT["dependencies"]):
        if each.name == "rasterio" and (not each.marker or each.marker.evaluate(system)):
            versions = list(each.specifier.filter(versions))
    assert versions == allowed
