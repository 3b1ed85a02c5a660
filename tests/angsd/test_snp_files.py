"""-doHWE, -doSnpStat, -rmTriallelic, -doIBS, -doBcf and `realSFS dadi`."""

import gzip
import re
from pathlib import Path

import numpy as np
import pysam
import pytest
from helpers import assert_refused
from naive import site_tests as naive

import angsfs

SNPS = "-GL 2 -doCounts 1 -doMajorMinor 1 -doMaf 1 -SNP_pval 1e-6"
TESTS = f"{SNPS} -doHWE 1 -doSnpStat 1 -doGeno 2 -doPost 1"


def rows(prefix, suffix, skip=1):
    """By position."""
    with gzip.open(f"{prefix}.{suffix}.gz", "rt") as file:
        lines = [line.split(None, 2) for line in file][skip:]
    return {int(at): re.split(r"[\s:]", rest.rstrip()) for _, at, rest in lines}


def test_figures_that_angsd_prints(angsd):
    """Its EM stops a little short of the maximum of Hardy-Weinberg's alternative."""
    out = angsd("PANY", f"{TESTS} -HWE_pval_F 1")
    found = np.array(rows(out, "snpStat")[402537], float)
    strands = [3, 5, 6, 3, 0.619792, 0.787037, 0.346935]
    ranks = [-1.539601, 0.1236577, 0, 1, -1.539601, 0.1236577]
    expected = [*strands, 3.309113, 0.0688967, *ranks, 3, 5, 3, 3, 14, 0.285714, 0.5929801]
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-6)
    for suffix, position, expected in [
        ("hwe", 400387, [0.312089, 0.333333, -0.49955, 0.5865856, 0.4437425]),
        ("hwe", 400983, [0.137289, 0.166689, 0.99964, 1.785124, 0.1815213]),
        ("hweF", 400387, [0.312094, 0.312088, 0, 0, 1]),
        ("hweF", 400983, [0.13729, 0.166672, 0.999986, 1.785658, 0.181456]),
    ]:
        found = np.array(rows(out, suffix)[position][2:], float)
        np.testing.assert_allclose(found, expected, atol=2e-3)


@pytest.mark.parametrize("model", [1, 2])
def test_rank_sums_and_qualities_against_their_twins(angsd, model):
    line = TESTS.replace("-GL 2", f"-GL {model}")
    out = angsd("MAQU", f"{line} -doQsDist 1", "93001-95000")
    contig = "Mme_chr24:2558528-4558528"
    piles = [naive.bases_by_position(p, contig, 93000, 95000) for p in Path().glob("MAQU*.bam")]
    alleles, found, qualities = rows(out, "mafs"), rows(out, "snpStat"), []
    assert len(found) > 20
    for position, row in found.items():
        bases = np.array([own for pile in piles for own in pile.get(position - 1, ())])
        first, second = (bases[bases[:, 0] == "ACGT".index(own)] for own in alleles[position][:2])
        expected = [naive.rank_sum_z(first[:, at], second[:, at]) for at in (2, 3, 4)]
        np.testing.assert_allclose(np.array(row[9:15:2], float), expected, atol=1e-6)
        qualities += bases[:, 2].tolist()
    histogram = np.loadtxt(f"{out}.qs", int, skiprows=1)
    np.testing.assert_array_equal(histogram[:, 1], np.bincount(qualities)[histogram[0, 0] :])


@pytest.mark.parametrize(
    ("flag", "column"),
    [
        *(("-sb_pval", 6), ("-hwe_pval", 8), ("-minHWEpval", 8), ("-maxHWEpval", 8)),
        *(("-qscore_pval", 10), ("-mapQ_pval", 12), ("-edge_pval", 14), ("-hetbias_pval", 21)),
    ],
)
def test_a_filter_acts_on_every_file(angsd, flag, column):
    p_values = {at: float(row[column]) for at, row in rows(angsd("all", TESTS), "snpStat").items()}
    is_upper = flag == "-maxHWEpval"
    kept = [at for at, p in p_values.items() if not (p > 0.3 if is_upper else p < 0.3)]
    assert 0 < len(kept) < len(p_values)
    out = angsd("all", f"{TESTS} {flag} 0.3 -doSaf 1 -anc ref.fa")
    assert list(rows(out, "mafs")) == list(rows(out, "hwe")) == list(rows(out, "geno", 0)) == kept
    assert (angsfs.read_saf(f"{out}.saf.idx").positions + 1).tolist() == kept


def test_other_alleles_against_their_twin(angsd):
    out = angsd("all", f"{SNPS} -doGlf 4", "521001-528000")
    alleles, p_values = rows(out, "mafs"), {}
    for position, row in rows(out, "glf", 0).items():
        logs = np.array(row, float).reshape(-1, 10)
        a, b = sorted("ACGT".index(base) for base in alleles[position][:2])
        triples = logs[:, [naive.PAIRS.index(pair) for pair in ((a, a), (a, b), (b, b))]]
        telling = logs[np.ptp(triples, axis=1) > 1e-4]
        p_values[position] = naive.other_alleles_p(np.exp(telling), [a, b])
    for limit in (0.01, 0.05, 0.5):
        kept = [at for at, p in p_values.items() if p >= limit]
        assert len(kept) < len(p_values)
        assert (
            list(rows(angsd("all", f"{SNPS} -rmTriallelic {limit}", "521001-528000"), "mafs"))
            == kept
        )


@pytest.mark.parametrize("mode", [1, 2])
def test_single_reads_and_their_matrices(angsd, mode):
    line = f"{SNPS} -doIBS {mode} -doCov 1 -makeMatrix 1 -dumpCounts 4"
    out = angsd("PANY", f"{line} -P 2", "1-200000")
    table = rows(out, "ibs")
    drawn = np.array([row[2:] for row in table.values()], int)
    assert len(drawn) > 2048
    for suffix, expected in zip(("ibsMat", "covMat"), naive.pair_means(drawn), strict=True):
        np.testing.assert_allclose(np.loadtxt(f"{out}.{suffix}"), expected, atol=1e-6)
    counts = np.loadtxt(f"{out}.counts.gz", skiprows=1).reshape(*drawn.shape, 4)
    if mode == 2:
        counts = counts * (counts == counts.max(axis=2, keepdims=True))
    minors = np.array(["ACGT".index(row[1]) for row in table.values()])
    chances = counts[np.arange(len(minors)), :, minors] / np.maximum(counts.sum(axis=2), 1)
    assert (drawn[chances == 1] == 1).all()
    assert (drawn[chances == 0] != 1).all()
    assert (drawn[counts.sum(axis=2) == 0] == -1).all()
    for own in (chances < 0.5, chances >= 0.5):
        error = np.sqrt(np.sum(chances[own] * (1 - chances[own])))
        assert abs(np.sum(drawn[own] == 1) - chances[own].sum()) <= 4 * error
    part = rows(angsd("PANY", f"{line} -P 1", "100001-120000"), "ibs")
    assert part
    assert all(row == table[at] for at, row in part.items())


def test_bases_without_major_and_minor_and_their_filters(angsd):
    table = rows(angsd("all", "-doCounts 1 -doIBS 1"), "ibs")
    n_minor = {at: 30 - row[1:].count("N") - row[1:].count(row[0]) for at, row in table.items()}
    kept = [at for at, n in n_minor.items() if n >= 2 and table[at].count("N") <= 8]
    numbers = rows(angsd("all", "-doCounts 1 -doIBS 1 -minMinor 2 -maxMis 8 -output01 1"), "ibs")
    assert list(numbers) == kept != []
    for at, (major, *cells) in numbers.items():
        assert cells == [{major: "1", "N": "-1"}.get(base, "0") for base in table[at][1:]]
    kept = [at for at, n in n_minor.items() if n and n / (30 - table[at].count("N")) >= 0.2]
    assert list(rows(angsd("all", "-doCounts 1 -doIBS 1 -minFreq 0.2"), "ibs")) == kept


def test_a_third_allele_is_not_missing_data(angsd):
    line = SNPS.replace("-GL 2", "-GL 1") + " -doIBS 1 -dumpCounts 2"
    out = angsd("all", line, "850001-860000")
    n_without = (np.loadtxt(f"{out}.counts.gz", skiprows=1) == 0).sum(axis=1)
    table = rows(out, "ibs")
    assert any(row.count("-1") > n for row, n in zip(table.values(), n_without, strict=True))
    kept = [at for at, n in zip(table, n_without, strict=True) if n <= 5]
    assert list(rows(angsd("all", f"{line} -maxMis 5", "850001-860000"), "ibs")) == kept


def test_bcf_has_what_angsds_has(angsd):
    with pysam.VariantFile(f"{angsd('PANY', f'{SNPS} -doBcf 1 -doPost 1 -doGeno -1')}.bcf") as file:
        record = next(file)
    assert (record.pos, record.alleles, record.info["NS"], record.info["DP"]) == (
        400387,
        ("T", "C"),
        5,
        7,
    )
    assert record.samples["PANY_02.bam"]["GT"] == (None, None)
    own = record.samples["PANY_06.bam"]
    assert (own["GT"], own["DP"], own["PL"]) == ((0, 1), 2, (37, 0, 36))
    expected = [0.312094, -3.67504, 0, -3.57503, 0.000233, 0.999707, 0.00006]
    np.testing.assert_allclose([*record.info["AF"], *own["GL"], *own["GP"]], expected, atol=2e-5)
    with pysam.VariantFile(f"{angsd('PANY', f'{SNPS} -doBcf 1 --ignore-RG 0')}.bcf") as file:
        assert list(next(file).format) == ["DP", "GL", "PL"]
        assert file.header.samples[0].startswith("Patchogue")


@pytest.mark.parametrize(
    ("line", "need"),
    [
        ("-doSnpStat 1", "-doHWE"),
        ("-doHWE 1 -sb_pval 0.1", "-doSnpStat"),
        ("-minHWEpval 0.1", "-doHWE"),
        ("-doCov 1", "-doIBS"),
    ],
)
def test_flags_that_need_others(cli, line, need):
    assert_refused(cli("angsd", "-b", "x", *SNPS.split(), *line.split()), f"needs {need}", status=2)


def test_dadi(shared, cli, tmp_path):
    paths = [shared / "angsd" / "region" / f"{name}.gl2.saf.idx" for name in ("PANY", "JIGA")]
    fastas = [shared / "silverside" / name for name in ("ref.fa", "outgroup.fa")]
    words, expected = [], []
    for number, saf in enumerate(map(angsfs.read_saf, paths)):
        prior = np.r_[500, 1 / np.arange(1, saf.n_chromosomes), 20]
        np.savetxt(tmp_path / f"{number}.sfs", [prior])
        words += ["-sfs", tmp_path / f"{number}.sfs"]
        weights = saf.to_dense() * prior
        posteriors = weights / weights.sum(axis=1, keepdims=True)
        pairs = zip(saf.positions, posteriors, strict=True)
        expected.append({at + 1: [own.argmax(), own.max()] for at, own in pairs})
    first, second = expected
    kept = [at for at in first if at in second and first[at][0] + second[at][0]]
    done = cli("realSFS", "dadi", *paths, *words, "-ref", fastas[0], "-anc", fastas[1])
    found = [line.split("\t") for line in done.stdout.splitlines()]
    assert [int(row[3]) for row in found] == kept
    values = np.array([row[4:] for row in found], float)
    np.testing.assert_allclose(values, [first[at] + second[at] for at in kept], atol=2e-6)
    for column, path in enumerate(fastas):
        bases = "".join(path.read_text().splitlines()[1:]).upper()
        assert [row[column] for row in found] == [bases[at - 2 : at + 1] for at in kept]
    assert_refused(cli("realSFS", "dadi", *paths, *words[:2]), "one -sfs for each", status=2)
