"""Every code block of the README and the manual runs, and so does every example and benchmark."""

import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pytest

import skuq

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if BLOCK.search(page.read_text("utf8"))
]
SCRIPTS = sorted(ROOT.glob("examples/**/[!_]*.py"))
OPTIONAL = {"matplotlib": "matplotlib|plotting", "skfem": "skfem", "distributed": "dask"}
PACKAGES = ["skuq", *(f"skuq.{path.parent.name}" for path in sorted(ROOT.glob("skuq/[!_]*/__init__.py")))]


def run(source, folder, *arguments):
    for module, mentions in OPTIONAL.items():
        if re.search(rf"(from|import) \S*({mentions})", source.read_text("utf8")) and find_spec(module) is None:
            pytest.skip(f"needs {module}")
    if "write_report(" in source.read_text("utf8") and not (find_spec("jinja2") and find_spec("matplotlib")):
        pytest.skip("needs the extra `report`")
    if '["ngspice"' in source.read_text("utf8") and shutil.which("ngspice") is None:
        pytest.skip("needs the program ngspice")
    path = os.pathsep.join([str(Path(skuq.__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    environment = os.environ | {"MPLBACKEND": "agg", "PYTHONPATH": path.rstrip(os.pathsep)}
    command = [sys.executable, str(source), *arguments]
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_code_blocks_run(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(BLOCK.findall(page.read_text("utf8"))), "utf8")
    run(script, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: f"{script.parent.name}-{script.stem}")
def test_scripts_run(script, tmp_path):
    run(script, tmp_path, *["--quick"] if script.parent.name == "benchmarks" else [])


@pytest.mark.parametrize("package", PACKAGES)
def test_public_names_have_an_example_and_a_place_in_the_reference(package):
    module, reference = import_module(package), (ROOT / "docs" / "api.md").read_text("utf8")
    for name in module.__all__:
        if callable(public := getattr(module, name)):
            assert ">>>" in public.__doc__, name
            assert f"automodule:: {package}\n" in reference or re.search(rf":: skuq\.(\w+\.)?{name}\n", reference), name


def test_importing_loads_nothing_optional_and_changes_nothing(tmp_path):
    script = tmp_path / "importing.py"
    script.write_text(
        "import copyreg, logging, os, sys, warnings\n"
        "import joblib, numpy, pandas, scipy.stats, sklearn.gaussian_process, sklearn.linear_model, tqdm\n"
        "def state():\n"
        "    return repr([os.environ, warnings.filters, logging.root.handlers, numpy.geterr(), os.listdir(),\n"
        "                 copyreg.dispatch_table, sklearn.get_config()])\n"
        "before = state()\n"
        "from skuq import *\n"
        "print(state() == before, sorted({'numba', 'matplotlib', 'dask'} & set(sys.modules)))\n"
    )
    assert run(script, tmp_path).strip() == "True []"
