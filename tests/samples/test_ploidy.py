"""Haploids and diploids, by sample and by contig."""

import naive
import numpy as np
import pysam
import pytest
from helpers import (
    assert_close_saf,
    assert_refused,
    random_bases,
    read,
    uncorrected,
    write_fasta,
    write_sam,
    write_vcf,
)
from naive import inputs as naive_inputs

import angsfs
from angsfs.sources.dataset import source_of


@pytest.mark.parametrize("algorithm", ["score-limited", "banded", "rescaled", "original"])
@pytest.mark.parametrize("ploidy", [[1], [1, 1, 1], [2, 1], [1, 2, 2, 1, 1, 2]])
def test_mixed_ploidy_is_enumeration(backend, algorithm, ploidy, rng):
    likelihoods = rng.random((40, len(ploidy), 3)) ** 6
    likelihoods[::2, :, 1] = likelihoods[::2, :, ::2].mean(axis=2)
    expected = np.array([naive_inputs.mixed_saf(site, ploidy) for site in likelihoods])
    saf = angsfs.compute_saf(likelihoods, ploidy=ploidy, algorithm=algorithm)
    assert (saf.n_chromosomes, saf.ploidy) == (sum(ploidy), tuple(ploidy))
    assert_close_saf(saf.to_dense(), expected / expected.max(axis=1, keepdims=True))


@pytest.mark.parametrize("depth", [1, 30])
def test_many_of_mixed_ploidy(backend, depth, rng):
    ploidy = rng.integers(1, 3, 300)
    frequencies = np.array([0, 0, 0.002, 0.01, 0.1, 0.5, 0.95, 1] * 3)[:, None]
    shares = rng.binomial(ploidy, frequencies) / ploidy
    n_reads = rng.poisson(depth, shares.shape)
    derived = rng.binomial(n_reads, 0.01 + 0.98 * shares)
    chances = np.array([0.01, 0.5, 0.99])
    likelihoods = chances ** derived[..., None] * (1 - chances) ** (n_reads - derived)[..., None]
    expected = [naive_inputs.mixed_polynomial_saf(site, ploidy) for site in likelihoods]
    assert_close_saf(angsfs.compute_saf(likelihoods, ploidy=ploidy).to_dense(), expected)


def test_two_columns_are_haploids(rng):
    likelihoods = rng.random((20, 4, 3))
    found = angsfs.compute_saf(likelihoods[..., ::2]).to_dense()
    assert_close_saf(found, angsfs.compute_saf(likelihoods, ploidy=1).to_dense())
    with pytest.raises(angsfs.OptionError):
        angsfs.compute_saf(likelihoods[..., ::2], ploidy=2)


def test_posteriors_and_frequencies(backend, rng):
    ploidy = [1, 2, 1, 2, 1]
    likelihoods, spectrum = rng.random((30, 5, 3)) ** 4, rng.random(8) + 0.01
    expected = [naive_inputs.mixed_posteriors(site, ploidy, spectrum) for site in likelihoods]
    found = angsfs.genotype_posteriors(likelihoods, spectrum, ploidy=ploidy)
    np.testing.assert_allclose(found, expected, atol=1e-5)
    certain = np.eye(3)[[[2, 1, 0, 2, 2]]]
    assert angsfs.allele_frequencies(certain, ploidy=ploidy)[0] == pytest.approx(5 / 7, abs=1e-6)


def test_inbreeding_leaves_haploids_alone(rng):
    likelihoods = rng.random((20, 9, 3)) ** 4
    inbred = angsfs.compute_saf(likelihoods, ploidy=1, inbreeding=0.5).to_dense()
    assert_close_saf(inbred, angsfs.compute_saf(likelihoods, ploidy=1).to_dense())


def test_ten_deep_haploids_give_their_true_bins(tmp_path, rng, cli):
    ancestor = random_bases(rng, 600)
    counts = np.where(rng.random(600) < 0.4, rng.integers(11, size=600), 0)
    carries = rng.permuted(np.arange(10) < counts[:, None], axis=1)
    paths = []
    for sample in range(10):
        own = "".join(
            "CGTA"["ACGT".index(b)] if c else b
            for b, c in zip(ancestor, carries[:, sample], strict=True)
        )
        reads = [
            "".join(rng.choice(list("ACGT")) if rng.random() < 0.003 else b for b in own)
            for _ in range(20)
        ]
        paths.append(
            write_sam(tmp_path / f"{sample}.sam", {"c": ancestor}, [read(0, r) for r in reads])
        )
    options = ["--ancestral", write_fasta(tmp_path / "a.fa", {"c": ancestor}), "--ploidy", 1]
    result = cli("sfs", *paths, *options, "--format", "realsfs", "--qc=off")
    np.testing.assert_allclose(
        np.array(result.stdout.split(), float), np.bincount(counts), atol=1e-3
    )


@pytest.fixture
def karyotype(tmp_path, rng):
    """Two males and a female, whose Y has stray reads."""
    contigs = {name: random_bases(rng, 40) for name in ("1", "X", "2", "Y", "MT")}
    paths = []
    for name in ("m1", "f", "m2"):
        lines = [
            read(
                0,
                "".join(rng.choice(list("ACGT")) if rng.random() < 0.3 else b for b in bases),
                contig=contig,
            )
            for contig, bases in contigs.items()
            for _ in range(3 * (contig != "MT"))
        ]
        paths.append(write_sam(tmp_path / f"{name}.sam", contigs, lines))
    (tmp_path / "ploidy").write_text("X * 1\nX f 2\nY * 1\nY f 0\nMT * 1\n")
    return paths, write_fasta(tmp_path / "a.fa", contigs), contigs, tmp_path / "ploidy"


def test_an_x_of_mixed_ploidy_is_enumeration(karyotype, backend):
    paths, fasta, contigs, table = karyotype
    reads = uncorrected(paths, fasta, ploidy=table)
    with pytest.raises(angsfs.OptionError, match="by_ploidy"):
        angsfs.compute_saf(reads)
    parts, piles = reads.by_ploidy(), list(map(naive.observed_bases, paths))
    assert list(parts) == ["*", "X", "Y", "MT"]
    for contig, samples, ploidy in (("X", [0, 1, 2], [1, 2, 1]), ("Y", [0, 2], [1, 1])):
        expected = []
        for position, base in enumerate(contigs[contig]):
            logs = np.array([naive.genotype_logs(piles[s][contig, position]) for s in samples])
            pairs = (naive_inputs.triples(logs, base, other) for other in "ACGT" if other != base)
            expected.append(sum(naive_inputs.mixed_saf(np.exp(pair), ploidy) for pair in pairs))
        saf = angsfs.compute_saf(parts[contig], keep_triallelic=True)
        assert_close_saf(saf.to_dense(), expected / np.max(expected, axis=1, keepdims=True))


def test_each_total_gets_its_own_results(karyotype, cli, tmp_path):
    paths, fasta, _, table = karyotype
    inputs = [*paths, "--reference", fasta, "--ploidy", table]
    assert cli("sfs", *inputs).returncode == 2
    result = cli("sfs", *inputs, "-o", tmp_path / "p.sfs")
    assert (result.returncode, "nothing is written for MT" in result.stderr) == (0, True)
    assert cli("saf", *inputs, "-o", tmp_path / "p.safz").returncode == 0
    for name, m in (("p", 6), ("p.X", 4), ("p.Y", 2)):
        assert angsfs.read_sfs(tmp_path / f"{name}.sfs").counts.shape == (m + 1,)
        assert angsfs.read_saf(tmp_path / f"{name}.safz").n_chromosomes == m
    assert len(cli("sfs", *inputs, "--region", "X", "--format", "realsfs").stdout.split()) == 5
    (tmp_path / "b.bed").write_text("Y 0 9\n2 0 9\n")
    for rows, names in (
        ("--per=contig", "12XY"),
        (f"--bed={tmp_path}/b.bed", "2Y"),
        ("-q", ["all", *"XY"]),
    ):
        assert [
            line.split()[0] for line in cli("stats", *inputs, rows).stdout.splitlines()[1:]
        ] == list(names)

    assert "differ in ploidy" in cli("stats", *inputs, "--callable-length", 900).stderr
    assert cli("call", *inputs, "--all-sites", "-o", tmp_path / "c.vcf.gz").returncode == 0
    with pysam.VariantFile(tmp_path / "c.vcf.gz") as file:
        for contig, ploidy in (("2", [2, 2, 2]), ("X", [1, 2, 1]), ("Y", [1, 0, 1])):
            records = list(file.fetch(contig))
            assert [record.pos for record in records] == list(range(1, 41))  # reads cover all 40
            for record in records:
                called = [[a for a in s["GT"] if a is not None] for s in record.samples.values()]
                assert (list(map(len, called)), record.info["AN"]) == (ploidy, sum(ploidy))
                # PL has a value for each genotype: an allele, or an unordered pair of alleles.
                n = len(record.alleles)
                n_genotypes = {0: 0, 1: n, 2: n * (n + 1) // 2}
                values = [[v for v in s["PL"] if v is not None] for s in record.samples.values()]
                assert list(map(len, values)) == [n_genotypes[copies] for copies in ploidy]
    again = cli("saf", tmp_path / "c.vcf.gz", "--ploidy", table, "-o", tmp_path / "again.safz")
    assert (again.returncode, angsfs.read_saf(tmp_path / "again.X.safz").ploidy) == (0, (1, 2, 1))


@pytest.mark.parametrize(
    "text",
    [
        "m1 X 1\nm2 X 1\n",
        '\ufeffSex\r\ncontig;sample;ploidy\r\n"X";f.sam;2\r\n\r\nX;*;1,0\r\n',
        "Ploidy,sex,sample,chrom\n1,M,m1,X\n1,M,m2,X\n",
        "X 1\n# but\nX f 2\n",
        {"X": [1, 2, 1]},
        {"*": 2, "X": {"m1": 1, "m2": 1}},
    ],
)
def test_ways_to_give_ploidy(karyotype, text):
    paths, _, _, table = karyotype
    if isinstance(text, str):
        table.write_text(text)
    parts = angsfs.Alignments(paths, ploidy=table if isinstance(text, str) else text).by_ploidy()
    assert {name: source_of(part).samples.ploidy for name, part in parts.items()} == {
        "*": (2, 2, 2),
        "X": (1, 2, 1),
    }


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("X m1 4", "line 1: a ploidy must be 0, 1 or 2, not 4"),
        ("X m1 1\nchrX m2 1", "line 2: .* has no contig chrX"),
        ("X m1 1\nX m3 1", "line 2: m3 is not one of"),
        ("X m1 1\nX m1.sam 2", "line 2: .* another ploidy"),
        ("X,m1,1\n,m2,1", r"line 2: expected .* '\(nothing\) m2 1'"),
        ("X 1 100 M 1", "line 1: expected a contig, a sample"),
    ],
)
def test_bad_ploidy(karyotype, text, words):
    paths, _, _, table = karyotype
    table.write_text(text)
    with pytest.raises(angsfs.InputError, match=words):
        angsfs.Alignments(paths, ploidy=table)


def test_haploids_of_a_vcf(tmp_path, cli):
    lines = ["c 1 A C . . PL 20,0 9,0,30 .", "c 2 A C,G . . PL 30,9,0 0,3,9,3,9,9 0,7,7"]
    path = write_vcf(tmp_path / "a.vcf", "xyz", lines)
    saf = angsfs.compute_saf(angsfs.LikelihoodFile(path))
    assert saf.ploidy == (1, 2, 1)
    pairs = (
        [[[20, 0, x], [9, y, 30], [0, 0, 0]] for x, y in ((0, 0), (20, 9), (20, 9))],
        [[[30, 0, x], [0, 3, 9], [0, 0, 7]] for x in (9, 0, 30)],
    )
    for found, own in zip(saf.to_dense(), pairs, strict=True):
        h = sum(naive_inputs.mixed_saf(10 ** (np.array(pl) / -10), saf.ploidy) for pl in own)
        assert_close_saf(found, h / h.max())
    assert angsfs.compute_saf(angsfs.LikelihoodFile(path, ploidy=1)).n_chromosomes == 3
    assert_refused(cli("sfs", path, "--ploidy", 2), "x is haploid at c:1", "--ploidy")
