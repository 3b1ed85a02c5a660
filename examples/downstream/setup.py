"""Nothing of angsfs is named here: Cython finds its .pxd, and there is no header or library."""

import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

OPENMP = ["-fopenmp"]


def has_openmp(compiler):
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text("#include <omp.h>\nint main(void) { return omp_get_thread_num(); }\n")
        try:
            objects = compiler.compile([str(source)], folder, extra_postargs=OPENMP)
            compiler.link_executable(objects, "probe", folder, extra_postargs=OPENMP)
        except (CompileError, LinkError):
            return False
    return True


class Build(build_ext):
    """Without OpenMP, as with Apple's compiler, prange is a plain loop."""

    def build_extension(self, extension):
        if has_openmp(self.compiler):
            extension.extra_compile_args = extension.extra_link_args = OPENMP
        super().build_extension(extension)


setup(
    ext_modules=cythonize([Extension("downstream", ["downstream.pyx"])], build_dir="build"),
    cmdclass={"build_ext": Build},
)
