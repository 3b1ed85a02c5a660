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
headers = sorted(glob("csrc/**/*.h", recursive=True))

native = Extension(
    "angsfs._kernels.native",
    sources=["angsfs/_kernels/native.pyx", *sorted(glob("csrc/**/*.c", recursive=True))],
    depends=headers,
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

built_against = Extension(
    "angsfs._kernels.built_against",
    sources=["angsfs/_kernels/built_against.pyx"],
    depends=[*native.sources, *headers],  # so that it is rebuilt whenever the kernels are
    define_macros=[
        ("ANGSFS_PYSAM_VERSION", f'"{pysam.__version__}"'),
        ("ANGSFS_HTSLIB_VERSION", f'"{pysam.version.__htslib_version__}"'),
    ],
)

setup(ext_modules=cythonize([native, cython_api, built_against], build_dir="build/cython"))
