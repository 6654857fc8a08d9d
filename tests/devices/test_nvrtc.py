"""Every kernel of mpisim passes NVIDIA's compiler. The emulated GPU's g++ takes code that a GPU would refuse."""

import ast
import json
import locale
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.devices import nvrtc
from tests.helpers import ENVIRONMENT, ROOT

PACKAGE = (ROOT / "mpisim").resolve()
KERNEL_NAME = re.compile(r"__global__\s+void\s+(?:__launch_bounds__\(.*?\)\s*)?(\w+)\s*\(")


def calls_in(tree):
    """Each with the last name of what it calls."""
    return [(ast.unparse(node.func).split(".")[-1], node) for node in ast.walk(tree) if isinstance(node, ast.Call)]


def places_that_make_kernels():
    """The calls of CuPy's makers, and in the same file those of the functions that hold them."""
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text())
        functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and node.name != "__init__"]
        holders = {node.name for node in functions if any(nvrtc.MAKER.match(name) for name, _ in calls_in(node))}
        for name, call in calls_in(tree):
            if nvrtc.MAKER.match(name) or name in holders:
                yield path, range(call.lineno, call.end_lineno + 1)


def names_of_written_kernels():
    paths = [path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".cu", ".cuh", ".h", ".hip", ".cpp")]
    return {name for path in paths for name in KERNEL_NAME.findall(path.read_text())}


def test_every_kernel_compiles_for_the_oldest_and_the_newest_architecture(emulated, tmp_path):
    command = [sys.executable, "-m", "tests.devices.kernel_sources", tmp_path / "kernels.json"]
    subprocess.run(command, env=ENVIRONMENT, cwd=ROOT, check=True)
    found = json.loads((tmp_path / "kernels.json").read_text())

    reached = {(Path(path).resolve(), line) for path, line in found["lines"]}
    places = list(places_that_make_kernels())
    missed = [(path, lines) for path, lines in places if not any((path, line) in reached for line in lines)]
    compiled = {name for program in found["programs"] for name in KERNEL_NAME.findall(program["source"])}
    missed += [*found["unused"], *names_of_written_kernels() - compiled]
    assert places and not missed, f"add runs that reach these to tests/devices/kernel_sources.py: {missed}"

    assert found["programs"]
    for architecture in nvrtc.TOOLKITS:
        for program in found["programs"]:
            assert nvrtc.errors(architecture, **program) == "", architecture


@pytest.mark.parametrize("architecture", nvrtc.TOOLKITS)
def test_compiling_leaves_the_encoding_of_files_to_later_tests(emulated, architecture):
    before = locale.nl_langinfo(locale.CODESET)
    assert nvrtc.errors(architecture, 'extern "C" __global__ void idle() {}') == ""
    assert locale.nl_langinfo(locale.CODESET) == before


@pytest.mark.parametrize("architecture", nvrtc.TOOLKITS)
def test_the_compiler_refuses_host_code(emulated, architecture):
    kernel = 'extern "C" __global__ void fill(float *x) { x[0] = one(); }'
    assert nvrtc.errors(architecture, f"__device__ float one() {{ return 1; }} {kernel}") == ""
    assert "host" in nvrtc.errors(architecture, f"__host__ float one() {{ return 1; }} {kernel}")
