"""A pysam that does not fit the build is refused with one message, before it can do harm."""

import importlib.metadata
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pysam
import pytest
from helpers import assert_refused, run

import angsfs
from angsfs._kernels import built_against

CSRC = Path(__file__).resolve().parents[2] / "csrc"
HEADERS = next(Path(p) for p in pysam.get_include() if Path(p, "htslib", "hts.h").exists())
REAL = pysam.libchtslib.__file__

needs_compiler = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("cc"), reason="needs cc and Linux's linker"
)

# Each stand-in defines a function or so, and gets all others from the real library.
VERSION = 'const char *hts_version(void) { return "%s"; }'
SHIFTED_READS = f"""
#include <dlfcn.h>
#include <string.h>
#include <htslib/sam.h>

int sam_read1(htsFile *file, sam_hdr_t *header, bam1_t *record)
{{
    __typeof__(sam_read1) *real = dlsym(dlopen("{REAL}", RTLD_NOW), "sam_read1");
    int result = real(file, header, record);
    memmove((char *)&record->core + 4, &record->core, sizeof record->core - 4);
    return result;
}}
"""


def compile_library(path, *arguments):
    subprocess.run(["cc", "-shared", "-fPIC", "-o", path, *arguments], check=True)
    return path


def python(code, *arguments, **environment):
    command = [sys.executable, "-P", "-c", code, *arguments]
    return subprocess.check_output(command, text=True, env=os.environ | environment).strip()


def fake_pysam(folder, libchtslib):
    """Returns the environment in which a package of these few lines is taken for pysam."""
    package = folder / "site" / "pysam"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("from pysam import libchtslib")
    (package / "version.py").write_text("__version__, __htslib_version__ = '0.99.0', '1.99'")
    (package / "libchtslib.py").write_text(libchtslib)
    (folder / "scratch").mkdir()
    paths = filter(None, [str(package.parent), os.environ.get("PYTHONPATH")])
    return {"PYTHONPATH": os.pathsep.join(paths), "TMPDIR": str(folder / "scratch")}


def assert_explained(result, *words):
    built = f"built against pysam {built_against.PYSAM} (htslib {built_against.HTSLIB})"
    remedy = f"pip install --force-reinstall pysam=={built_against.PYSAM}"
    assert_refused(result, f"angsfs {angsfs.__version__}", built, remedy, *words)


@needs_compiler
@pytest.mark.parametrize(
    ("source", "libraries", "problem"),
    [
        (VERSION % "1.99", [], "lacks the function bam_aux2i"),
        (VERSION % "2.0", [REAL], "is version 2.0"),
        (VERSION % "1.9", [REAL], "is version 1.9"),
        (SHIFTED_READS, [REAL], "another layout of bam1_t"),
    ],
    ids=["function", "newer", "older", "layout"],
)
def test_another_htslib(tmp_path, cohort, source, libraries, problem):
    (tmp_path / "hts.c").write_text(source)
    library = compile_library(
        tmp_path / "hts.so", f"-I{HEADERS}", tmp_path / "hts.c", "-Wl,--no-as-needed", *libraries
    )
    environment = fake_pysam(tmp_path, f"__file__ = {str(library)!r}")
    result = run("sfs", *cohort.bams, env=environment)
    assert_explained(result, problem, "pysam 0.99.0 (htslib 1.99) is installed")


def test_a_file_that_is_no_library(tmp_path, cohort):
    result = run("sfs", *cohort.bams, env=fake_pysam(tmp_path, ""))
    assert_explained(result, "cannot be loaded", "libchtslib.py")


@pytest.mark.parametrize(
    "command",
    [
        "demo --quiet",
        "sfs {bam} --ancestral {fasta} -o out.sfs",
        "saf {bam} --ancestral {fasta} -o out.safz",
        "call {bam} --reference {fasta} -o out.bcf",
        "stats {bam} --ancestral {fasta} -o out.tsv",
        "recalibrate {bam} --reference {fasta} -o out.recal",
        "angsd -i {bam} -anc {fasta} -GL 2 -doSaf 1 -out out",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_pysam_that_cannot_be_imported(tmp_path, cohort, command):
    environment = fake_pysam(tmp_path, r"raise ValueError('size changed,\nfrom 8 to 16')")
    words = [word.format(bam=cohort.bams[0], fasta=cohort.ancestral) for word in command.split()]
    result = run(*words, env=environment, cwd=tmp_path / "scratch")
    installed = f"pysam {importlib.metadata.version('pysam')} (htslib unknown) is installed"
    assert_explained(result, "ValueError: size changed, from 8 to 16", installed)
    assert os.listdir(tmp_path / "scratch") == []


# The loader is compiled against headers with a field more, and then given the real library.
LOAD = """
import ctypes, sys, pysam
problem = ctypes.create_string_buffer(200)
load = ctypes.CDLL(sys.argv[1]).angsfs_hts_load
status = load(pysam.libchtslib.__file__.encode(), problem, ctypes.c_size_t(200))
print(problem.value.decode() if status else "fits")
"""


def load_with_headers(folder, headers):
    sources = [CSRC / "hts" / "hts_load.c", CSRC / "hts" / "probe.c"]
    return python(LOAD, compile_library(folder / "load.so", f"-I{CSRC}", f"-I{headers}", *sources))


@needs_compiler
def test_the_probe_accepts_the_true_layout(tmp_path):
    assert load_with_headers(tmp_path, HEADERS) == "fits"


@needs_compiler
@pytest.mark.parametrize(
    ("header", "struct", "field"),
    [
        ("hts.h", "htsFile", "union {"),
        ("hts.h", "hts_itr_t", "hts_pair64_max_t *off;"),
        ("hts.h", "hts_reglist_t", "hts_pair_pos_t *intervals;"),
        ("bgzf.h", "BGZF", "int64_t block_address"),
        ("sam.h", "sam_hdr_t", "char **target_name;"),
        ("sam.h", "bam1_t", "uint8_t *data;"),
        ("tbx.h", "tbx_t", "tbx_conf_t conf;"),
        ("vcf.h", "bcf_hdr_t", "bcf_idpair_t *id[3];"),
        ("vcf.h", "bcf1_t", "bcf_dec_t d;"),
        ("vcf.h", "bcf_info_t", "uint8_t *vptr;"),
    ],
)
def test_the_probe_finds_a_shifted_field(tmp_path, header, struct, field):
    path = shutil.copytree(HEADERS / "htslib", tmp_path / "htslib") / header
    text = path.read_text()
    at = text.index(field, re.search(rf"struct {struct} {{", text).end())
    path.write_text(text[:at] + "int64_t added; " + text[at:])
    assert load_with_headers(tmp_path, tmp_path) == f"its htslib has another layout of {struct}"


def test_loading_leaves_no_descriptor_open_and_the_log_level_alone():
    code = """
import os, pysam
from angsfs._io.htslib import quiet_htslib
pysam.set_verbosity(4)
before = os.listdir("/dev/fd")
with quiet_htslib():
    pass
print(os.listdir("/dev/fd") == before, pysam.get_verbosity())
"""
    assert python(code) == "True 4"


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere deflate may not export libdeflate")
def test_the_inflater_is_named_without_pysam():
    code = "from angsfs._io.htslib import inflater; print(inflater(), 'pysam' in sys.modules)"
    assert python(f"import sys; {code}") == "libdeflate False"
    assert python(f"import sys; sys.modules['deflate'] = None; {code}") == "zlib False"
