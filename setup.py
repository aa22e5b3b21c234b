"""Builds the Cython kernels. All other packaging is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# CUTWATER_CHECKED=1 builds for debugging: index checks on, and symbols for valgrind and gdb.
CHECKED = os.environ.get("CUTWATER_CHECKED") == "1"
# No -ffast-math, -march=native or fused multiply-add: the bits must not depend on the build host.
FLAGS = ["-O1", "-g"] if CHECKED else ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math"]

extensions = [
    Extension(
        f"cutwater._kernels.{source.stem}",
        [source.as_posix()],
        include_dirs=["kernels"],
        depends=[header.as_posix() for header in Path("kernels").glob("*.h")],
        extra_compile_args=[*FLAGS, "-ffp-contract=off"],
    )
    for source in sorted(Path("kernels").glob("*.pyx"))
]

setup(ext_modules=cythonize(extensions, build_dir="build/cython"))
