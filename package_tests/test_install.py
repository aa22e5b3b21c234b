"""Installs the package as users do, and runs it outside the checkout. Each build takes about a minute.

What is tested is the last commit, as in a release.
"""

import json
import os
import platform
import shutil
import subprocess
import sys
import tomllib
import zipfile
from functools import cache
from pathlib import Path

import pytest

VERSIONS = ("3.11", "3.12", "3.13")
NO_MPI = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


def call(*words, cwd=None, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"} | variables
    done = subprocess.run(list(map(str, words)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def find_python(version):
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    for python in (shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")):
        if python and subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode == 0:
            return python
    pytest.skip(f"there is no Python {version}")


def pip(python, *words):
    call(python, "-m", "pip", *words)


def install(python, *requirements):
    pip(python, "uninstall", "--yes", "cutwater", "mpich")
    pip(python, "install", *requirements)


def study(python, folder, *launcher, **variables):
    """Runs `init`, `run` and `report`, and returns the summary."""
    program = python.with_name("cutwater")
    folder.mkdir(exist_ok=True)
    call(program, "init", "case", cwd=folder, **variables)
    short = "--iterations=3", "--set=simulation.selection.num_scenarios=20"
    call(*launcher, python, program, "run", "case", "--output=out", *short, cwd=folder, **variables)
    call(program, "report", "out", cwd=folder, **variables)
    assert "plotly" in (folder / "out/report.html").read_text("utf-8")
    summary = json.loads((folder / "out/summary.json").read_text())
    assert summary["lower_bound"] > 0
    assert summary["highs_fallbacks"] < 0.01 * summary["lp_solves"]
    return summary


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    call("git", "clone", "--quiet", Path(__file__).resolve().parents[1], folder)
    return folder


@pytest.fixture(scope="module")
def sdist(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    call(sys.executable, "-m", "build", "--sdist", "--outdir", folder, clone)
    return next(folder.glob("*.tar.gz"))


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    @cache
    def python_of(version, purpose="newest"):
        folder = tmp_path_factory.mktemp(f"{purpose}-{version}-")
        call(find_python(version), "-m", "venv", folder)
        return folder / "bin/python"

    return python_of


@pytest.fixture(scope="module")
def wheel(environment, sdist, tmp_path_factory):
    @cache
    def wheel_for(version):
        folder = tmp_path_factory.mktemp("wheel")
        pip(environment(version), "wheel", "--no-deps", "--wheel-dir", folder, sdist)
        return next(folder.glob("*.whl"))

    return wheel_for


@pytest.mark.parametrize("version", VERSIONS)
def test_the_wheel_runs_with_no_mpi_library(version, environment, wheel, tmp_path):
    install(python := environment(version), wheel(version))
    with pytest.raises(AssertionError, match="cannot load MPI library"):
        call(python, "-c", "from mpi4py import MPI", **NO_MPI)
    assert study(python, tmp_path, **NO_MPI)["ranks"] == 1


def test_the_wheel_ships_its_types_data_licence_and_citation(clone, wheel):
    shipped = set(zipfile.ZipFile(wheel(VERSIONS[0])).namelist())
    sources = {name.removeprefix("src/") for name in call("git", "ls-files", "src", cwd=clone).splitlines()}
    assert {name for name in shipped if name.startswith("cutwater/") and not name.endswith(".so")} == sources
    assert "cutwater/py.typed" in shipped
    assert {"LICENSE", "CITATION.cff"} <= {Path(name).name for name in shipped}


def test_the_citation_names_this_version(clone, sdist):
    version = sdist.name.removeprefix("cutwater-").removesuffix(".tar.gz")
    assert f"version: {version}" in (clone / "CITATION.cff").read_text().splitlines()


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"), reason="needs qemu-user on x86-64"
)
def test_the_wheel_runs_on_a_cpu_without_avx(environment, wheel, tmp_path):
    install(python := environment(VERSIONS[0]), wheel(VERSIONS[0]))
    emulated = study(python, tmp_path / "old", "qemu-x86_64", "-cpu", "Nehalem")
    # BLAS rounds otherwise on that CPU, which may break ties between duals the other way.
    assert emulated["lower_bound"] == pytest.approx(study(python, tmp_path / "new")["lower_bound"], rel=0.01)


def test_the_oldest_dependencies_build_it_and_pass_the_tests(clone, environment, wheel, tmp_path):
    project = tomllib.loads((clone / "pyproject.toml").read_text())
    needs = project["project"]["dependencies"] + project["project"]["optional-dependencies"]["mpich"]
    oldest = [need.replace(">=", "==") for need in needs + project["build-system"]["requires"]]
    python = environment(VERSIONS[0], "oldest")
    install(python, wheel(VERSIONS[0]), *oldest, "pytest", "hypothesis", "pandas")
    study(python, tmp_path / "built-with-the-newest")
    pip(python, "install", "--no-build-isolation", "--no-deps", "--force-reinstall", clone)
    call(python, "-m", "pytest", "-q", "-p", "no:cacheprovider", cwd=clone, OPENBLAS_NUM_THREADS="1")


@pytest.mark.parametrize("version", VERSIONS)
def test_an_install_from_git_runs_on_two_ranks(version, environment, clone, tmp_path):
    # Before version 24, pip refuses an address with no host.
    install(python := environment(version), f"cutwater[mpich] @ git+file://localhost{clone}")
    assert study(python, tmp_path, python.with_name("mpiexec"), "-n", 2)["ranks"] == 2


@pytest.mark.parametrize("version", VERSIONS)
def test_the_sdist_runs(version, environment, sdist, tmp_path):
    install(python := environment(version), sdist)
    assert study(python, tmp_path)["iterations"] == 3
