"""Compares the files of -doHWE, -doSnpStat, -doIBS, -doBcf and `realSFS dadi` with ANGSD's.

    python bench/snp_files.py BAM_LIST REFERENCE [MORE FLAGS]

Needs angsd and realSFS on PATH. ANGSD 0.941's -doIBS drops every site under -doMajorMinor, so name
the program of an earlier release in ANGSD_FOR_IBS. Run it in the folder of the list's files.
"""

import gzip
import os
import re
import subprocess
import sys
import tempfile
import time

import numpy as np
import pysam

bams, reference, *more = sys.argv[1:]
folder = tempfile.TemporaryDirectory()
READS = f"-b {bams} -minMapQ 20 -minQ 20 -GL 1 -P 1 " + " ".join(more)
SNPS = f"{READS} -doCounts 1 -doMajorMinor 1 -doMaf 1 -SNP_pval 1e-6"
TESTS = f"{SNPS} -doHWE 1 -doSnpStat 1 -doGeno 2 -doPost 1"


def run(program: str, flags: str, name: str) -> str:
    prefix, started = f"{folder.name}/{name}", time.perf_counter()
    subprocess.run(f"{program} {flags} -out {prefix}".split(), check=True, capture_output=True)
    seconds[name] = time.perf_counter() - started
    return prefix


def both(flags: str, peer: str = "angsd") -> tuple[str, str]:
    return run("angsfs angsd", flags, "ours"), run(peer, flags, "theirs")


def rows(path: str) -> tuple[str, dict[tuple[str, ...], list[str]]]:
    with gzip.open(path, "rt") as file:
        header = next(file)
        return header, {
            tuple(row[:2]): re.split("[ :]", " ".join(row[2:])) for row in map(str.split, file)
        }


def same_alleles(prefixes: tuple[str, str]) -> list[tuple[str, ...]]:
    ours, theirs = (rows(f"{prefix}.mafs.gz")[1] for prefix in prefixes)
    return [site for site in ours if ours[site][:2] == theirs.get(site, [])[:2]]


def compare(title: str, ours: np.ndarray, theirs: np.ndarray) -> None:
    gaps = np.where(np.isnan(ours) & np.isnan(theirs), 0, np.nan_to_num(abs(ours - theirs), nan=9))
    print(f"{title}: {len(gaps):,} sites; by column, the share that is over 0.01 apart:")
    print("   ", *(f"{share:.4f}" for share in (gaps > 0.01).mean(axis=0)))


seconds: dict[str, float] = {}
prefixes = both(f"{TESTS} -HWE_pval_F 1 -doBcf 1")
print(f"all tests: {seconds['theirs'] / seconds['ours']:.1f} times as fast")
sites, alleles = same_alleles(prefixes), rows(f"{prefixes[0]}.mafs.gz")[1]
for suffix, n_words in (("hwe", 2), ("hweF", 2), ("snpStat", 0)):
    headers, tables = zip(*(rows(f"{prefix}.{suffix}.gz") for prefix in prefixes), strict=True)
    assert headers[0] == headers[1]
    compare(suffix, *(np.array([own[site][n_words:] for site in sites], float) for own in tables))


def records(prefix: str) -> np.ndarray:
    wanted, found = set(sites), []
    for record in pysam.VariantFile(f"{prefix}.bcf"):
        if (record.chrom, str(record.pos)) in wanted:
            found.append([record.info["NS"], record.info["DP"], *record.info["AF"]])
            own = record.samples[0]
            copies = -1 if None in own["GT"] else sum(own["GT"])
            found[-1] += [copies, own["DP"], *own["GL"], *own["PL"], *own["GP"]]
    return np.array(found)


compare("bcf (INFO, and the first sample)", *map(records, prefixes))

for flag in (
    *("-sb_pval 0.01", "-qscore_pval 0.01", "-mapQ_pval 0.01", "-edge_pval 0.01"),
    *("-hetbias_pval 0.01", "-hwe_pval 0.01", "-maxHetFreq 0.5", "-HWE_pval_F 0.01"),
    *("-rmTriallelic 0.05", "-rmTriallelic 1e-6"),
):
    ours, theirs = (set(sites) - set(rows(f"{own}.mafs.gz")[1]) for own in both(f"{TESTS} {flag}"))
    n_with_a = sum("A" in alleles[site][:2] for site in ours ^ theirs)
    print(f"{flag}: ANGSD drops {len(theirs):,}; {len(ours ^ theirs):,} are dropped by one alone,")
    print(f"    of which {n_with_a:,} have the allele A")

for mode in (1, 2):
    flags = f"{SNPS} -doIBS {mode} -doCov 1 -makeMatrix 1"
    peer = os.environ.get("ANGSD_FOR_IBS", "angsd")
    prefixes = (*both(flags, peer), run("angsfs angsd", f"{flags} -seed 1", "again"))
    print(f"-doIBS {mode}: {seconds['theirs'] / seconds['ours']:.1f} times as fast")
    for suffix in ("ibsMat", "covMat"):
        ours, theirs, again = (np.loadtxt(f"{prefix}.{suffix}") for prefix in prefixes)
        apart, by_chance = (np.sqrt(np.mean((ours - other) ** 2)) for other in (theirs, again))
        print(f"    {suffix}: RMS {apart:.4f} from ANGSD's, and {by_chance:.4f} from another seed")

saf = run("angsd", f"{READS} -doSaf 1 -anc {reference}", "saf") + ".saf.idx"
with open(spectrum := f"{saf}.sfs", "w") as file:
    subprocess.run(["angsfs", "realSFS", saf, "-estimator", "smooth"], stdout=file, check=True)
line = f"realSFS dadi {saf} {saf} -sfs {spectrum} -sfs {spectrum} -ref {reference} -anc {reference}"
ours, theirs = (
    {
        tuple(row[:5])
        for row in map(str.split, subprocess.getoutput(own).splitlines())
        if len(row) == 8
    }
    for own in (f"angsfs {line} 2> /dev/null", f"{line} 2> /dev/null")
)
print(f"dadi: {len(theirs):,} rows; {len(ours ^ theirs):,} differ in site, bases or count")
