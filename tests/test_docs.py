"""The manual's examples, the shipped sweep files and scripts, and an installation outside the checkout."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

from mpisim import cli, sweep
from mpisim.common.quantities import QUANTITIES
from mpisim.request.configure import expand
from mpisim.results.layout import RUN_FIELDS
from mpisim.settings.sweep_spec import ALL_SETTINGS, read_sweep
from tests.helpers import ENVIRONMENT, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def run(*command, **environment):
    done = subprocess.run(
        command, env=ENVIRONMENT | environment, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    assert done.returncode == 0, (command, done.stdout, done.stderr)
    return done.stdout


def run_line(line):
    """A plain `mpisim` command runs in this process, since starting one takes longer than most examples."""
    program, command, *arguments = shlex.split(line)
    if program != "mpisim":
        run("bash", "-ec", line)
    elif command == "sweep":
        assert sweep.main(arguments) == 0, line
    else:
        assert cli.main([command, *arguments]) == 0, line


@pytest.mark.parametrize(
    "page", [p for p in PAGES if {"sh", "python"} & dict(blocks(p)).keys()], ids=lambda page: page.name
)
def test_the_examples_run(page, here):
    """A `bash` block installs something or takes long. A `toml` or `text` block is a file, named in its first line."""
    for language, text in blocks(page):
        if language in ("toml", "text"):
            (here / text.split()[1]).write_text(text)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                run_line(line)


def test_links_lead_somewhere_and_every_setting_and_quantity_is_documented():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https://)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
    sweeps, results = ((ROOT / "docs" / name).read_text() for name in ("sweeps.md", "results.md"))
    assert [name for name in ALL_SETTINGS if not re.search(f"`--(no-)?{name.replace('_', '-')}`", sweeps)] == []
    assert [name for name in (*QUANTITIES, *RUN_FIELDS) if f"`{name}`" not in results] == []


@pytest.mark.parametrize("path", sorted((ROOT / "launch").glob("*.toml")), ids=lambda path: path.name)
def test_the_shipped_sweep_files_are_valid(path):
    groups, options = read_sweep(path, {})
    assert expand(groups).configs
    assert options.output == f"{path.stem}.h5"


def test_the_analysis_scripts_name_real_commands(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["script", "missing.h5"])
    for script in (ROOT / "analysis").glob("*.py"):
        with pytest.raises(SystemExit, match="2"):
            runpy.run_path(script, run_name="__main__")
        assert "missing.h5 does not exist" in capsys.readouterr().err


@pytest.mark.parametrize(("code", "expected"), [(75, "scontrol requeue 7\n"), (0, ""), (1, "")])
def test_the_slurm_script_requeues_only_a_stopped_sweep(here, code, expected):
    for name, body in (("srun", f"exit {code}"), ("scontrol", 'echo scontrol "$@"')):
        (here / name).write_text(f"#!/bin/sh\n{body}\n")
        (here / name).chmod(0o755)
    environment = {"PATH": f"{here}:/usr/bin:/bin", "SLURM_SUBMIT_DIR": str(here), "SLURM_JOB_ID": "7"}
    done = subprocess.run([ROOT / "launch/slurm.sh"], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (code, expected)


def test_a_built_wheel_runs_outside_the_checkout(here):
    shutil.copytree(ROOT / "mpisim", here / "source/mpisim", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, here / "source")
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--no-index",
        "--no-compile",
        "--target",
        "site",
        "./source",
    )
    program = (
        "import mpisim.sweep as s; print(s.__file__); raise SystemExit(s.main('--grid 1x2 --chi 2 --steps 1'.split()))"
    )
    assert run(sys.executable, "-c", program, PYTHONPATH="site").startswith(str(here / "site"))
    assert "parity_bytes" in run(
        "site/bin/mpisim", "estimate", "--grid", "2x2", "--chi", "2", "--json", PYTHONPATH="site"
    )
