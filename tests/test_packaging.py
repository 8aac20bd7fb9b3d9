"""What users install: the wheel, and the container's definition."""

import json
import os
import re
import shutil
import site
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from .test_layers import MAY_IMPORT, ROOT


def source_files():
    files = (file for layer in MAY_IMPORT for file in (ROOT / layer).rglob("*") if file.is_file())
    return {file.relative_to(ROOT).as_posix() for file in files if "__pycache__" not in file.parts}


def test_the_wheel_holds_every_file_and_runs_the_demo_outside_the_checkout(tmp_path):
    copy = tmp_path / "source"
    for name in [*source_files(), "pyproject.toml", "README.md", "MANIFEST.in", "constraints.txt"]:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    # With no option, `build` makes the wheel from the sdist, which checks both.
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", copy], check=True, capture_output=True)
    with zipfile.ZipFile(next(copy.glob("dist/*.whl"))) as wheel:
        held = {name.removeprefix("gridtwin/") for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(tmp_path / "installed")
    assert held == source_files()

    # -S leaves out the editable install, so only the wheel's files can be found.
    paths = os.pathsep.join([str(tmp_path / "installed"), *site.getsitepackages()])
    done = subprocess.run(
        [sys.executable, "-S", "-m", "gridtwin.cli", "demo", "--once", "--json"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": paths, "GRIDTWIN_HOME": str(tmp_path / "home")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["load_kw"] > 500
    assert set(report["setpoints_kw"]) >= {"science-battery", "halls-battery"}
    assert not (tmp_path / "home/postgres/postmaster.pid").exists()


def test_help_imports_nothing_heavy():
    script = "import sys; from gridtwin.cli.main import invoke; invoke(['--help']); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "typer" in loaded
    assert {"pandas", "numpy", "numba", "psycopg", "dash", "fastapi"}.isdisjoint(loaded)


def test_constraints_pin_versions_and_name_no_index():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    assert len(lines) > 50
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.!+]+( ;[^/]*)?", line)] == []


def test_compose_is_valid_and_has_no_built_in_password(tmp_path):
    program = shutil.which("docker-compose")
    if not program:
        pytest.skip("needs docker-compose")
    shutil.copy(ROOT / "compose.yaml", tmp_path)

    def config(**variables):
        environment = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), **variables}
        return subprocess.run(
            [program, "config"], cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    assert "set POSTGRES_PASSWORD" in config().stderr
    valid = config(POSTGRES_PASSWORD="chosen")
    assert valid.returncode == 0, valid.stderr
    assert valid.stdout.count("healthcheck:") >= 2
    assert re.findall(r"^USER (\w+)", Path(ROOT / "Dockerfile").read_text(), re.M) == ["gridtwin"]
