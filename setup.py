"""Builds the C core with its Cython bindings, and the public Cython API that calls into it."""

import os
import sys
from glob import glob

import pysam
from Cython.Build import cythonize
from setuptools import Extension, setup

# Contraction gives the kernels fused multiply-adds. -ffast-math would change the floating-point
# mode of the whole process, and -march=native would tie the wheel to one machine.
flags = ["-std=gnu11", "-O3", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden"]

native = Extension(
    "angsfs._kernels.native",
    sources=["angsfs/_kernels/native.pyx", *sorted(glob("csrc/**/*.c", recursive=True))],
    depends=sorted(glob("csrc/**/*.h", recursive=True)),
    include_dirs=["csrc", *(path for path in pysam.get_include() if os.path.isdir(path))],
    libraries=["m", "dl"] if sys.platform == "linux" else [],
    extra_compile_args=flags,
)

cython_api = Extension(
    "angsfs.cython_api",
    sources=["angsfs/cython_api.pyx"],
    depends=["csrc/api/site_api.h"],
    include_dirs=["csrc"],
)

setup(ext_modules=cythonize([native, cython_api], build_dir="build/cython"))
