"""From reads to likelihoods and SAFs, against a pile-up made one base at a time."""

import itertools
from collections import Counter

import naive
import numpy as np
import pytest
from helpers import (
    assert_close_saf,
    likelihoods_of,
    random_bases,
    read,
    sites_of,
    uncorrected,
    unlike_its_fasta,
    write_fasta,
    write_sam,
)

import angsfs

CONTIGS = {"c": "ACGT" * 50}
FIRST, SECOND = 0x63, 0x93  # the flags of a proper pair


def likelihoods(path, **options):
    """{(contig, position): ten ln likelihoods} at the sites with data."""
    found = likelihoods_of(uncorrected(path, **options))
    return {site: logs[0] for site, logs in found.items()}


def assert_likelihoods(found, bases):
    assert sorted(found) == sorted(bases)
    for site, row in found.items():
        np.testing.assert_allclose(row, naive.genotype_logs(bases[site]), rtol=1e-5, atol=1e-4)


def random_reads(rng, contigs, n):
    for number in range(n):
        contig = rng.choice(list(contigs))
        starts = rng.integers(len(contigs[contig]) - 180) + rng.integers(30, size=2)
        flags = [FIRST, SECOND] if rng.random() < 0.6 else [16]
        for flag, start, mate in zip(flags, starts, starts[::-1], strict=False):
            middle = [(rng.integers(1, 12), op) for op in rng.choice(list("MMM=XIDNP"), 6)]
            cigar = [(2, "H"), (3, "S"), (5, "M"), *middle, (70, "M"), (1, "S")]
            bases, at = "", start
            for length, op in cigar:
                bases += (
                    contigs[contig][at : at + length]
                    if op in "M=X"
                    else "G" * length * (op in "IS")
                )
                at += length * (op in "M=XDN")
            yield read(
                start,
                "".join(rng.choice(list("ACGTNR")) if rng.random() < 0.05 else b for b in bases),
                "".join(f"{length}{op}" for length, op in cigar),
                rng.choice([0, 1, 2, 13, 20, 27, 30, 41, 93], len(bases)).tolist(),
                flag | rng.choice([0] * 20 + [0x100, 0x200, 0x400, 0x800]),
                rng.choice([0, 19, 20, 60, 60, 60, 255]),
                contig,
                f"r{number}",
                mate if flag & 1 else None,
            )


@pytest.mark.parametrize(
    ("cigar", "bases", "expected"),
    [
        ("4M", "ACGT", {10: "A", 11: "C", 12: "G", 13: "T"}),
        ("1=2X", "ACG", {10: "A", 11: "C", 12: "G"}),
        ("1M2I1M", "ACGT", {10: "A", 11: "T"}),
        ("1M2D1M", "AC", {10: "A", 13: "C"}),
        ("1M100N1M", "AC", {10: "A", 111: "C"}),
        ("2S1M1S", "ACGT", {10: "G"}),
        ("5H2M5H", "AC", {10: "A", 11: "C"}),
        ("1M1P1I1M", "ACG", {10: "A", 11: "G"}),
        ("1I2D2M", "ACG", {12: "C", 13: "G"}),
        ("4M", "ANRt", {10: "A", 13: "T"}),
        ("1M188N3M", "ACGT", {10: "A", 199: "C"}),  # runs off the contig
    ],
)
def test_cigar_operations(tmp_path, cigar, bases, expected):
    path = write_sam(tmp_path / "a.sam", CONTIGS, [read(10, bases, cigar)])
    assert_likelihoods(likelihoods(path), {("c", at): [(b, 30)] for at, b in expected.items()})


@pytest.mark.parametrize(
    "options", [{}, {"overlaps": "twice"}, {"min_mapq": 0, "min_baseq": 0}, {"min_baseq": 30}]
)
def test_likelihoods_of_messy_reads(tmp_path, backend, rng, options):
    contigs = {"c": random_bases(rng, 700), "d:1-2": random_bases(rng, 333)}
    path = write_sam(tmp_path / "a.sam", contigs, random_reads(rng, contigs, 80))
    assert_likelihoods(likelihoods(path, **options), naive.observed_bases(path, **options))


@pytest.mark.parametrize(
    ("second", "quality", "expected"),
    [("A", 25, ("A", 30)), ("A", 40, ("A", 40)), ("C", 50, ("C", 20)), ("C", 10, ("A", 30))],
)
def test_overlapping_mates_are_one_observation(tmp_path, second, quality, expected):
    reads = [read(5, "A", flag=FIRST, mate=5), read(5, second, None, quality, SECOND, mate=5)]
    path = write_sam(tmp_path / "a.sam", CONTIGS, reads)
    assert_likelihoods(likelihoods(path), {("c", 5): [expected]})


@pytest.mark.parametrize(("min_baseq", "used"), [(10, 1), (11, 0)])
def test_mates_that_disagree_must_still_pass_the_filter(tmp_path, min_baseq, used):
    reads = [read(4, "AA", flag=FIRST, mate=5), read(5, "C", None, 40, SECOND, mate=4)]
    path = write_sam(tmp_path / "a.sam", CONTIGS, reads)
    saf = angsfs.compute_saf(uncorrected(path, min_baseq=min_baseq))
    bases = saf.filter_counts["bases"]
    assert (len(saf), bases["used"], bases["mate_overlap"]) == (1 + used, 1 + used, 2 - used)


def test_many_mates_wait_at_once(tmp_path):
    reads = [
        read(start, "AAAA", flag=flag, name=f"p{pair}", mate=12 - start)
        for pair in range(3000)
        for start, flag in ((5, FIRST), (7, SECOND))
    ]
    saf = angsfs.compute_saf(uncorrected(write_sam(tmp_path / "a.sam", CONTIGS, reads)))
    bases = saf.filter_counts["bases"]
    assert (bases["used"], bases["mate_overlap"]) == (18_000, 6000)


def test_all_that_is_dropped_is_counted(tmp_path):
    flags = {"unmapped": 4, "secondary": 256, "supplementary": 2048, "duplicate": 1024}
    flags |= {"qc_failed": 512, "improper_pair": 1}
    reads = [read(3, "A", flag=flag) for n, flag in enumerate(flags.values(), 1) for _ in range(n)]
    reads += [read(3, "A", mapq=19), read(3, "*", "1M", None), read(3, "A", quality=None)]
    reads += [read(0, "ACGNA", quality=[30, 30, 19, 30, 30])]
    contigs = {"c": "aNGTACGTAC"}
    path, fasta = (
        write_sam(tmp_path / "a.sam", contigs, reads),
        write_fasta(tmp_path / "a.fa", contigs),
    )
    saf = angsfs.compute_saf(uncorrected(path, fasta))
    counts = {unit: +Counter(of_unit) for unit, of_unit in saf.filter_counts.items()}
    assert counts == {
        "reads": {"used": 1, "low_mapq": 1, "no_sequence": 1, "no_qualities": 1}
        | {reason: n for n, reason in enumerate(flags, 1)},
        "bases": {"used": 3, "ambiguous": 1, "low_baseq": 1},
        "sites": {"used": 2, "no_data": 7, "unknown_allele": 1},
    }
    assert saf.positions.tolist() == [0, 4]


@pytest.fixture
def messy_cohort(tmp_path, rng):
    """Samples that differ from each other and from the ancestor, and their likelihoods by site."""
    ancestor = random_bases(rng, 330)
    paths = []
    for sample in range(5):
        own = {
            "c": "".join(rng.choice(list("ACGT")) if rng.random() < 0.2 else b for b in ancestor)
        }
        paths.append(write_sam(tmp_path / f"{sample}.sam", own, random_reads(rng, own, 8)))
    piles = [naive.observed_bases(path) for path in paths]
    logs = {
        site: np.array([naive.genotype_logs(pile.get(site, [])) for pile in piles])
        for site in sorted(set().union(*piles))
    }
    return paths, write_fasta(tmp_path / "a.fa", {"c": ancestor}), ancestor, logs


@pytest.mark.parametrize(
    "options", [{}, {"ts_tv": 2.1}, {"algorithm": "original"}, {"algorithm": "banded"}]
)
@unlike_its_fasta
def test_unknown_derived_allele(messy_cohort, backend, options):
    paths, fasta, ancestor, logs = messy_cohort
    saf = angsfs.compute_saf(uncorrected(paths, fasta), keep_triallelic=True, **options)
    assert saf.polarised
    assert sites_of(saf) == list(logs)
    for h, ((_, position), site) in zip(saf.to_dense(), logs.items(), strict=True):
        pairs = [(ancestor[position], b) for b in "ACGT" if b != ancestor[position]]
        assert_close_saf(h, naive.saf_over_pairs(site, pairs, options.get("ts_tv", 0.5)))


@pytest.mark.parametrize("ts_tv", [0.5, 3])
def test_unknown_ancestral_allele(messy_cohort, backend, ts_tv):
    paths, _, _, logs = messy_cohort
    saf = angsfs.compute_saf(uncorrected(paths), ts_tv=ts_tv)
    assert not saf.polarised
    for h, site in zip(saf.to_dense(), logs.values(), strict=True):
        both_ways = naive.saf_over_pairs(site, itertools.permutations("ACGT", 2), ts_tv)
        assert_close_saf((h + h[::-1]) / (h + h[::-1]).max(), both_ways)


@unlike_its_fasta
def test_a_reference_stands_in_for_the_ancestor_but_does_not_polarise(messy_cohort):
    paths, fasta, _, _ = messy_cohort
    saf = angsfs.compute_saf(uncorrected(paths, reference=fasta))
    assert not saf.polarised
    with pytest.warns(angsfs.AngsfsWarning, match="of the sites vary"):  # as random reads do
        assert angsfs.estimate_sfs(saf).folded
    expected = angsfs.compute_saf(uncorrected(paths, fasta))
    np.testing.assert_array_equal(saf.to_dense(), expected.to_dense())


def one_site(tmp_path, columns, **options):
    """The SAF where each sample has these bases at position 0, whose ancestor is A."""
    paths = [
        write_sam(tmp_path / f"{i}.sam", CONTIGS, [read(1, "C"), *(read(0, b) for b in column)])
        for i, column in enumerate(columns)
    ]
    reads = uncorrected(paths, write_fasta(tmp_path / "a.fa", CONTIGS))
    return angsfs.compute_saf(reads, **options)


@pytest.mark.parametrize(
    ("columns", "dropped"),
    [
        (["CCCCC", "GGGGG", "CGCG"], True),
        (["CCCCC", "GGGGG", "CGCGA"], True),  # one read is no allele
        (["CCCCC", "GGGGG", "AAAAA"], False),
        (["CCCCC", "CCCCC", "CCCCG"], False),
        (["CCCCC", "AAAAA", "ACAC"], False),
        (["CG" * 5] * 2 + ["C" * 10] * 78, True),
        (["CCC"] * 297 + ["CCG"] * 2 + ["CCT"], False),  # errors add up in a large sample
    ],
)
def test_triallelic_filter(tmp_path, backend, columns, dropped):
    saf = one_site(tmp_path, columns)
    assert saf.filter_counts["sites"]["triallelic"] == dropped
    assert saf.positions.tolist() == ([1] if dropped else [0, 1])


@pytest.mark.parametrize("deep", ["C" * 1000, "CG" * 500, "A" * 1000, "AT" * 500])
def test_a_deep_sample_is_never_missing_data(tmp_path, backend, deep):
    columns = [deep, "AAC", "A"]
    logs = np.array([naive.genotype_logs([(base, 30) for base in column]) for column in columns])
    found = one_site(tmp_path, columns, keep_triallelic=True).to_dense()[0]
    assert_close_saf(found, naive.saf_over_pairs(logs, ["AC", "AG", "AT"]))


@pytest.mark.parametrize("depth", [10, 3000])
def test_banded_suspects_no_second_mode_in_reads(tmp_path, backend, depth):
    """For the pair A and C, a sample with only G has three likelihoods that are equal."""
    columns = ["C" * depth, "G" * depth, *["A" * 20] * 10]
    saf = one_site(tmp_path, columns, algorithm="banded", bandwidth=20, keep_triallelic=True)
    assert saf.to_dense()[0].argmax() == 2
