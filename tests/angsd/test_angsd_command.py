"""`angsfs angsd`, against what ANGSD wrote."""

import gzip
import os

import naive
import numpy as np
import pytest
from helpers import (
    assert_close_saf,
    assert_refused,
    likelihoods_of,
    read,
    sites_of,
    uncorrected,
    write_fasta,
    write_sam,
)
from naive import inputs as naive_inputs

import angsfs

CONTIG = "Mme_chr24:2558528-4558528"
SNPS = "-GL 2 -doMajorMinor 1 -doMaf 1 -SNP_pval 1e-6"


def table(path):
    with gzip.open(path, "rt") as file:
        return np.array([line.rstrip().split("\t") for line in file])


def doubles(path):
    return np.frombuffer(gzip.decompress(path.read_bytes()))


@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("gl2", "-GL 2"),
        (
            "tutorial",
            "-ref ref.fa -GL 1 -C 50 -baq 1 -uniqueOnly 1 -remove_bads 1 -only_proper_pairs 1 "
            "-minInd 3 -doCounts 1 -setMinDepth 5 -setMaxDepth 40",
        ),
    ],
)
@pytest.mark.parametrize("more", ["", "-doMajorMinor 1 -doMaf 1"])
def test_safs(angsd, shared, name, line, more):
    found = angsd("PANY", f"{line} -doSaf 1 -anc outgroup.fa {more}").with_suffix(".saf.idx")
    positions, h = naive.read_angsd(found)[CONTIG]
    expected = naive.read_angsd(shared / f"angsd/region/PANY.{name}.saf.idx")[CONTIG]
    np.testing.assert_array_equal(positions, expected[0])
    np.testing.assert_allclose(h, expected[1], rtol=0, atol=2e-3)


def test_mafs_and_beagle(angsd, shared):
    prefix, folder = angsd("all", f"{SNPS} -doGlf 2"), shared / "angsd/region"
    ours, theirs = table(f"{prefix}.mafs.gz"), table(folder / "all.snps.mafs.gz")
    np.testing.assert_array_equal(ours[0], theirs[0])
    np.testing.assert_array_equal(ours[:, [0, 1, 2, 3, 6]], theirs[:, [0, 1, 2, 3, 6]])
    np.testing.assert_allclose(ours[1:, 4].astype(float), theirs[1:, 4].astype(float), atol=5e-5)
    np.testing.assert_allclose(ours[1:, 5].astype(float), theirs[1:, 5].astype(float), 1e-3, 1e-15)
    ours, theirs = table(f"{prefix}.beagle.gz"), table(folder / "all.snps.beagle.gz")
    np.testing.assert_array_equal(ours[0], theirs[0])
    np.testing.assert_array_equal(ours[:, :3], theirs[:, :3])
    np.testing.assert_allclose(ours[1:, 3:].astype(float), theirs[1:, 3:].astype(float), atol=5e-6)


def test_glf(angsd, shared):
    folder = shared / "angsd/region"
    for mode, name in ((1, "snps10"), (3, "snps")):
        found = doubles(angsd("PANY", f"{SNPS} -doGlf {mode}").with_suffix(".glf.gz"))
        np.testing.assert_allclose(found, doubles(folder / f"PANY.{name}.glf.gz"), atol=1e-4)
    prefix = angsd("PANY", "-GL 2 -doGlf 4")
    np.testing.assert_array_equal(
        table(f"{prefix}.glf.pos.gz"), table(folder / "PANY.snps.glf.pos.gz")
    )
    ours, theirs = table(f"{prefix}.glf.gz"), table(folder / "PANY.text.glf.gz")
    np.testing.assert_array_equal(ours[:, :2], theirs[:, :2])
    np.testing.assert_allclose(ours[:, 2:].astype(float), theirs[:, 2:].astype(float), atol=1e-4)


@pytest.fixture
def logs(shared):
    paths = [
        shared / "silverside" / name
        for name in (shared / "silverside/PANY.txt").read_text().split()
    ]
    reads = uncorrected(paths, regions=f"{CONTIG}:400201-400500", overlaps="twice")
    return np.array(list(likelihoods_of(reads).values()), float)


def test_alleles_frequencies_and_genotypes(angsd, logs):
    line = "-GL 2 -doMajorMinor 1 -doMaf 3 -doPost 1 -doGeno 31 -postCutoff 0.4 -doSaf 5"
    prefix = angsd("PANY", line, "400201-400500")
    mafs, geno = table(f"{prefix}.mafs.gz")[1:], table(f"{prefix}.geno.gz")
    safs = angsfs.read_saf(f"{prefix}.saf.idx").to_dense()
    for site, row, calls, h in zip(logs, mafs, geno, safs, strict=True):
        major, minor = naive_inputs.major_and_minor(site)
        assert (*row[2:4], *calls[2:4]) == (major, minor) * 2
        linear = np.exp(naive_inputs.triples(site, major, minor))
        q = naive_inputs.best_in_equilibrium(linear)[1]
        assert float(row[4]) == pytest.approx(q, abs=1e-5)
        assert float(row[5]) == pytest.approx(
            naive_inputs.unknown_minor_frequency(site, major), abs=1e-4
        )
        assert_close_saf(h, naive.exact_saf(linear))
        q = max(q, 1e-6)
        posteriors = np.where(
            site.any(axis=1)[:, None], linear * [(1 - q) ** 2, 2 * q * (1 - q), q * q], 1
        )
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        columns = calls[4:].reshape(-1, 6)
        np.testing.assert_allclose(columns[:, 3:].astype(float), posteriors, atol=1e-4)
        best = np.where(posteriors.max(axis=1) >= 0.4, posteriors.argmax(axis=1), -1)
        assert columns[:, 0].astype(int).tolist() == best.tolist()
        assert columns[:, 1].tolist() == [
            (major * 2, major + minor, minor * 2, "NN")[g] for g in best
        ]


def test_min_ind_counts_the_called_genotypes(angsd):
    line = "-GL 2 -doMajorMinor 1 -doMaf 1 -SNP_pval 1e-3 -doPost 1 -doCounts 1 -doGeno 10"
    every = table(f"{angsd('PANY', line)}.geno.gz")
    prefix = angsd("PANY", f"{line} -postCutoff 0.9 -minInd 3.5 -skipTriallelic 0")
    posteriors = every[:, 2:].reshape(len(every), -1, 4)[..., 1:].astype(float)
    n_called = (posteriors.max(axis=2) >= 0.9).sum(axis=1)
    mafs = table(f"{prefix}.mafs.gz")[1:]
    assert 0 < len(mafs) < len(every)
    assert mafs[:, 1].tolist() == every[n_called >= 3, 1].tolist()
    assert mafs[:, -1].astype(int).tolist() == n_called[n_called >= 3].tolist()


def test_an_outgroup_may_lack_a_contig(cli, tmp_path):
    reads = [read(0, "ACGT", contig=contig) for contig in "cd"]
    sam = write_sam(tmp_path / "a.sam", {"c": "ACGT", "d": "ACGT"}, reads)
    line = ["angsd", "-i", sam, "-GL", 1, "-doSaf", 1, "-out", tmp_path / "o", "-anc"]
    result = cli(*line, write_fasta(tmp_path / "a.fa", {"d": "ACGT"}))
    assert (result.returncode, "lacks contig c" in result.stderr) == (0, True)
    assert sites_of(angsfs.read_saf(tmp_path / "o.saf.idx")) == [("d", n) for n in range(4)]
    result = cli(*line, tmp_path / "a.fa", "-r", "c")
    assert (result.returncode, "written without sites" in result.stderr) == (0, True)
    assert_refused(cli(*line, write_fasta(tmp_path / "a.fa", {"e": "ACGT"})), "lacks contig c, d")


def test_counts_and_given_alleles(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, reads in (("x", ["AC", "AC", "AG"]), ("y", ["T"])):
        write_sam(tmp_path / f"{name}.sam", {"c": "AAA"}, [read(0, bases) for bases in reads])
    (tmp_path / "list").write_text("x.sam\ny.sam\n")
    (tmp_path / "ref.fa").write_text(">c\nGNA\n")
    (tmp_path / "sites").write_text("c 2 G T\nc 1 C A\n")

    def run(line):
        assert cli("angsd", *f"-b list -GL 1 -doCounts 1 {line}".split()).returncode == 0

    run("-dumpCounts 2 -doDepth 1 -maxDepth 3 -doMajorMinor 2 -doMaf 1")
    assert table("angsdput.pos.gz").tolist() == [
        ["chr", "pos", "totDepth"],
        ["c", "1", "4"],
        ["c", "2", "3"],
    ]
    assert table("angsdput.counts.gz").tolist() == [
        ["ind0TotDepth", "ind1TotDepth"],
        ["3", "1"],
        ["3", "0"],
    ]
    assert (tmp_path / "angsdput.depthSample").read_text() == "0\t0\t0\t2\t\n1\t1\t0\t0\t\n"
    assert (tmp_path / "angsdput.depthGlobal").read_text() == "0\t0\t0\t2\t\n"
    assert table("angsdput.mafs.gz")[1:, 2:4].tolist() == [["A", "T"], ["C", "G"]]
    assert cli("angsd", "sites", "index", "sites").returncode == 0
    run("-doMajorMinor 3 -sites sites -doMaf 1 -dumpCounts 3")
    assert table("angsdput.mafs.gz")[1:, 2:4].tolist() == [["C", "A"], ["G", "T"]]
    assert table("angsdput.counts.gz")[1:].tolist() == [["3", "0", "0", "1"], ["0", "2", "1", "0"]]
    run("-doMajorMinor 4 -ref ref.fa -doMaf 1 -doSaf 1 -anc ref.fa -isHap 1")
    assert table("angsdput.mafs.gz")[1:, 1:6].tolist() == [["1", "G", "A", "G", "G"]]
    assert angsfs.read_saf("angsdput.saf.idx").n_chromosomes == 2


def test_likelihoods_as_input(shared, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(shared / "angsd/region")
    fasta = shared / "silverside/outgroup.fa"
    line = ["-glf10_text", "PANY.text.glf.gz", "-nInd", 7, "-fai", f"{fasta}.fai", "-anc", fasta]
    assert cli("angsd", *line, "-doSaf", 1, "-out", tmp_path / "o").returncode == 0
    found, expected = (angsfs.read_saf(p) for p in (tmp_path / "o.saf.idx", "PANY.gl2.saf.idx"))
    np.testing.assert_allclose(found.to_dense(), expected.to_dense(), atol=2e-3)
    line = ["-glf", "PANY.snps10.glf.gz", "-nInd", 7, "-fai", f"{fasta}.fai", "-doMajorMinor", 1]
    assert cli("angsd", *line, "-doMaf", 1, "-out", tmp_path / "o").returncode == 0
    mafs = table(tmp_path / "o.mafs.gz")[1:]
    assert mafs[:, :2].tolist() == [[CONTIG, str(n)] for n in range(1, 28)]
    np.testing.assert_array_equal(mafs[:, 2:4], table("PANY.snps.glf.pos.gz")[:, 2:])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("-GL 2 -doSaf 1", "-doSaf 1 needs -anc"),
        ("-GL 2 -doMaf 1", "-doMaf needs -doMajorMinor"),
        ("-doGlf 4", "needs -GL"),
        ("-GL 3 -doGlf 4", "-GL 3 is not supported"),
        ("-GL 2 -doSaf 4", "-doSaf 4 is not supported"),
        ("-GL 2 -doGlf 4 -doPlink 2", "-doPlink is not supported"),
        ("-GL 2 -doGlf 4 -setMinDepth 3", "-setMinDepth needs -doCounts 1"),
        ("-GL 2 -doGlf 4 -SNP_pval 1e-6", "-SNP_pval needs -doMaf"),
        ("-GL 2 -doGlf 4 -baq 1", "need -ref"),
        ("-GL 2 -doGlf 4 -rmTrans 1", "-rmTrans needs -doMajorMinor"),
        ("-GL 2 -doGlf 4 -indF f", "-indF needs -doMaf"),
        ("-GL 2 -doGlf 4 -rmTriallelic 1e-4", "-rmTriallelic needs -doMaf"),
        ("-GL 2 -doGlf 4 --min-depth 2", "--min-depth is not supported"),
        ("-GL 0 -doGlf 4", "needs -GL"),
        ("-GL 2 -doMajorMinor 1 -doMaf 4", "-doMaf 4 is not supported"),
        ("-GL 2 -doMajorMinor 1 -doMaf 8", "-doMaf 8 needs -doCounts 1"),
        ("-doCounts 1 -doMajorMinor 2 -doMaf 8 -SNP_pval 0.1", "-SNP_pval needs -doMaf 1 or 2"),
        ("-doCounts 1 -doDepth 1 -setMinDepth 5 -setMaxDepth 4", "Depth is above -setMaxDepth"),
        ("-GL 2", "nothing would be written"),
    ],
)
def test_what_is_unsupported_is_refused_by_name(cohort, cli, tmp_path, line, words):
    result = cli("angsd", "-b", cohort.bam_list, *line.split(), "-out", tmp_path / "o")
    assert_refused(result, words, status=2)
    assert not os.listdir(tmp_path)


def test_realsfs_takes_sites(shared, cli, tmp_path):
    folder = shared / "angsd/region"
    result = cli("realSFS", folder / "PANY.gl2.saf.idx", "-sites", folder / "PANY.snps.glf.pos.gz")
    assert sum(map(float, result.stdout.split())) == pytest.approx(27, abs=1e-4)
