"""Choices of sites, filters on reads and sites, and the samtools model."""

import gzip

import naive
import numpy as np
import pytest
from helpers import (
    assert_close_saf,
    assert_refused,
    convert,
    likelihoods_of,
    random_bases,
    read,
    sites_of,
    uncorrected,
    unlike_its_fasta,
    write_fasta,
    write_sam,
    write_vcf,
)
from hypothesis import given
from hypothesis import strategies as st
from naive import inputs as naive_inputs
from test_reads import random_reads

import angsfs
from angsfs.genome.regions import Selection

COLON = "u:1-30"
WANTED = [(COLON, p) for p in (2, 3, 4, 5, 19)] + [("c", p) for p in (0, 9)]

intervals = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), max_size=6)


@given(intervals, intervals, st.integers(1, 9))
def test_selections_are_sets(one, other, span):
    a, b = (Selection.union(*np.array(x, np.int64).reshape(-1, 2).T) for x in (one, other))
    x, y = ({key for bounds in own for key in range(*bounds)} for own in (one, other))
    bridged = {
        key for one in x for other in x if other - one <= span for key in range(one, other + 1)
    }
    for found, expected in ((a, x), (a & b, x & y), (a - b, x - y), (a.bridged(span), bridged)):
        assert [
            key for _, start, end, _ in found.rows(span) for key in range(start, end)
        ] == sorted(expected)
        assert found.covers(np.arange(41)).tolist() == [key in expected for key in range(41)]
        assert found.touches(np.arange(41), np.arange(41) + 3).tolist() == [
            bool(expected & {key, key + 1, key + 2}) for key in range(41)
        ]


@pytest.fixture
def covered(tmp_path):
    contigs = {COLON: "A" * 30, "c": "C" * 30, "d": "G" * 30}
    return write_sam(
        tmp_path / "a.sam", contigs, [read(0, s, contig=c) for c, s in contigs.items()]
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.bed", f"c\t9\t10\n{COLON}\t19\t20\n{COLON}\t3\t6\n{COLON}\t2\t4\nc\t0\t1\n"),
        ("a.txt", f"track name=x\nc 9 10 a gene\nc 0 1\n{COLON} 2 6\n{COLON} 1.9e+01 20\n"),
        (
            "a.BED.gz",
            f'\ufeffchrom;start;end\r\n\r\n"c";9;10\r\n#\r\n"c";0;1\r\n{COLON};2;6\r\n{COLON};19;20',
        ),
        ("a.sites", f"{COLON}\t3\t6\n{COLON}\t20\t20\nc\t1\t1\nc\t10\t10\n"),
        ("a.txt", f"{COLON},3,6\n{COLON},20,20\nc,1,1\nc,10,10\n"),
        ("a.txt", "".join(f"{c}\t{p + 1}\n" for c, p in WANTED[::-1] * 2)),
        (
            "a.txt",
            "chromo position major minor\n" + "".join(f"{c} {p + 1} A C\n" for c, p in WANTED),
        ),
        ("a.txt", "chr\tpos\ttotDepth\n" + "".join(f"{c}\t{p + 1}\t99\n" for c, p in WANTED)),
        ("a.csv", "\nn,POS,CHROM\n" + "".join(f"7,{p + 1},{c}\n" for c, p in WANTED)),
        ("a.txt", "".join(f"{c} {p + 1} {p % 3} 3\n" for c, p in WANTED)),
        ("a.tsv", "\tchr\tpos\n" + "".join(f"0\t{c}\t{p + 1}\n" for c, p in WANTED)),
        ("a.tsv", "chr\tpos\n" + "".join(f"{p}\t{c}\t{p + 1}\n" for c, p in WANTED)),
        ("a.csv", ",#CHROM,POS,gene\n" + "".join(f"{p},{c},{p + 1},\n" for c, p in WANTED)),
        ("a.csv", ",pos\n" + "".join(f"{c},{p + 1}\n" for c, p in WANTED)),
        ("a.rf", f"c:10\n{COLON}:5-6\n{COLON}:3-5\n{{{COLON}}}:20\nc:-1\n"),
        ("a.rf", f'Region\r\n"c:10",\r\n\r\n{COLON}:3-6,\r\n# d\r\n{COLON}:20-20\r\nc:1'),
    ],
)
def test_files_of_regions(covered, tmp_path, name, text):
    path = tmp_path / name
    path.write_bytes(gzip.compress(text.encode()) if name.endswith("gz") else text.encode())
    saf = angsfs.compute_saf(uncorrected(covered, regions_file=path))
    assert (sites_of(saf), saf.filter_counts["reads"]["used"]) == (WANTED, 2)
    whole = angsfs.compute_saf(uncorrected(covered))
    masked = angsfs.compute_saf(uncorrected(covered, mask=path))
    assert sites_of(masked) == [site for site in sites_of(whole) if site not in WANTED]
    assert (
        sites_of(angsfs.compute_saf(uncorrected(covered, regions="c", regions_file=path)))
        == WANTED[5:]
    )


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.txt", "c 3 9\n", ["could be BED", "NAME.bed", "NAME.sites"]),
        ("a.bed", "c 3 9\nc 5 4\n", ["line 2", "BED counts from 0"]),
        ("a.bed", "c 3 3\nc 5 5\n", ["line 1", "BED counts from 0"]),
        ("a.sites", "# x\nc 0\n", ["line 2", "count from 1"]),
        ("a.sites", "c\t3\nc\t1,000\n", ["line 2", "whole numbers"]),
        ("a.sites", "c\t3\nc\t5\t9\n", ["line 2"]),
        ("a.sites", "c\t-3\nc\t5\n", ["line 1"]),
        ("a.sites", "c\tNA\nc\t5\n", ["line 1", "whole numbers"]),
        ("a.bed", "chr start end\n1 1 3 9\n2 1 12 15\n", ["row numbers or data"]),
        ("a.sites", "chr\tpos\tdepth\nc\t3\t20\n\t2\t4\n", ["line 3"]),
        ("a.bed", "d\nc 3 9\n", ["d stands alone"]),
        ("a.bed", "chrC 3 9\n", ["chrC", "same reference"]),
        ("a.rf", "c\ne:1-4\n", ["line 2", "no such contig"]),
        ("a.rf", "# nothing\n", ["lists no sites"]),
    ],
)
def test_bad_files_of_regions(covered, tmp_path, cli, name, text, words):
    (tmp_path / name).write_text(text)
    assert_refused(cli("sfs", covered, "--regions-file", tmp_path / name), name, *words)


def test_an_empty_mask_hides_nothing(covered, tmp_path):
    (tmp_path / "a.bed").write_text("")
    with pytest.warns(angsfs.AngsfsWarning, match="nothing is masked"):
        assert len(angsfs.compute_saf(uncorrected(covered, mask=tmp_path / "a.bed"))) == 90


@pytest.mark.parametrize("suffix", ["bam", "cram"])
def test_scattered_sites_are_those_of_the_whole(tmp_path, rng, suffix):
    contigs = {"c": random_bases(rng, 400), "d": random_bases(rng, 300)}
    fasta, sam = (
        write_fasta(tmp_path / "r.fa", contigs),
        write_sam(tmp_path / "a.sam", contigs, random_reads(rng, contigs, 60)),
    )
    path = convert(sam, tmp_path / f"a.{suffix}", "-T", fasta)
    whole = likelihoods_of(uncorrected(path, reference=fasta))
    chosen = [site for site in whole if rng.random() < 0.3]
    (tmp_path / "sites").write_text(
        "".join(f"{contig}\t{position + 1}\n" for contig, position in chosen)
    )
    found = likelihoods_of(uncorrected(path, reference=fasta, regions_file=tmp_path / "sites"))
    assert list(found) == chosen
    np.testing.assert_array_equal(list(found.values()), [whole[site] for site in chosen])


@pytest.mark.parametrize("estimator", ["smooth", "ml"])
def test_early_and_late_restriction_agree(cohort, cohort_saf, tmp_path, rng, estimator):
    starts = rng.integers(60_000, size=400)
    (tmp_path / "a.bed").write_text(
        "".join(f"chr1\t{s}\t{s + rng.integers(1, 300)}\n" for s in starts)
    )
    (tmp_path / "m.bed").write_text("chr1\t20000\t40000\n")
    choice = {"regions_file": tmp_path / "a.bed", "mask": tmp_path / "m.bed"}
    angsfs.compute_saf(
        uncorrected(cohort.bams, cohort.ancestral, **choice), output=tmp_path / "early.safz"
    )
    cohort_saf.write(tmp_path / "all.safz")
    safs = (
        angsfs.read_saf(tmp_path / "early.safz"),
        angsfs.read_saf(tmp_path / "all.safz", **choice),
    )
    np.testing.assert_array_equal(*(saf.to_dense() for saf in safs))
    early, late = (angsfs.estimate_sfs(saf, estimator=estimator).counts for saf in safs)
    np.testing.assert_allclose(early, late, rtol=1e-7, atol=1e-7)


def test_depth_and_number_of_samples(tmp_path, rng, backend):
    contigs = {"c": random_bases(rng, 400)}
    fasta = write_fasta(tmp_path / "r.fa", contigs)
    paths = [
        write_sam(tmp_path / f"{n}.sam", contigs, random_reads(rng, contigs, 25)) for n in range(5)
    ]
    piles = list(map(naive.observed_bases, paths))
    depths = np.array([[len(pile.get(("c", p), ())) for pile in piles] for p in range(400)])
    low, high = np.percentile(depths[depths > 0], [30, 85]).astype(int).tolist()
    used = depths * ((depths > low) & (depths <= high))
    totals, n_samples = used.sum(axis=1), (used > 0).sum(axis=1)
    least, most = np.percentile(totals[n_samples >= 2], [25, 75]).astype(int).tolist()
    bounds = {
        "min_sample_depth": low + 1,
        "max_sample_depth": high,
        "min_depth": least,
        "max_depth": most,
    }
    saf = angsfs.compute_saf(
        uncorrected(paths, fasta, min_samples=2, **bounds), keep_triallelic=True
    )

    fates = np.select([n_samples == 0, n_samples < 2, totals < least, totals > most], range(1, 5))
    reasons = ("used", "no_data", "few_samples", "low_depth", "high_depth")
    assert [saf.filter_counts["sites"][reason] for reason in reasons] == np.bincount(fates).tolist()
    assert np.bincount(fates).all()
    assert saf.filter_counts["genotypes"] == {
        "used": (used > 0).sum(),
        "low_depth": ((depths > 0) & (depths <= low)).sum(),
        "high_depth": (depths > high).sum(),
    }
    assert saf.positions.tolist() == np.flatnonzero(fates == 0).tolist()
    for position, found in list(zip(saf.positions, saf.to_dense(), strict=True))[::5]:
        logs = [
            naive.genotype_logs(pile["c", position] if n else [])
            for pile, n in zip(piles, used[position], strict=True)
        ]
        base = contigs["c"][position]
        assert_close_saf(
            found, naive.saf_over_pairs(np.array(logs), [(base, b) for b in "ACGT" if b != base])
        )


def test_depths_of_a_vcf(tmp_path):
    lines = [
        f"c {n} A C . . PL:DP 90,0,90:{x} 0,90,255:{y}"
        for n, (x, y) in enumerate([(9, 9), (1, 9), (2, 2), (9, ".")], 1)
    ]
    data = angsfs.LikelihoodFile(
        write_vcf(tmp_path / "a.vcf", "xy", lines), min_sample_depth=2, min_depth=5
    )
    saf = angsfs.compute_saf(data)
    assert (saf.positions.tolist(), saf.to_dense().argmax(axis=1).tolist()) == (
        [0, 1, 3],
        [1, 0, 2],
    )


@pytest.mark.parametrize(
    ("trim", "forward", "reverse"), [(2, "234567", "234567"), ((3, 1), "345678", "123456")]
)
def test_trimming_follows_the_sequencer(tmp_path, trim, forward, reverse):
    lines = [read(1, "A" * 10, "1S9M"), read(21, "A" * 10, "1S9M", flag=16)]
    saf = angsfs.compute_saf(
        uncorrected(write_sam(tmp_path / "a.sam", {"c": "A" * 40}, lines), trim=trim)
    )
    assert saf.positions.tolist() == [*map(int, forward), *(20 + int(p) for p in reverse)]
    assert saf.filter_counts["bases"]["trimmed"] == 6


def test_reads_that_are_kept_on_request(tmp_path):
    kinds = {
        "improper-pair": 1,
        "secondary": 256,
        "qc-failed": 512,
        "duplicate": 1024,
        "supplementary": 2048,
    }
    path = write_sam(
        tmp_path / "a.sam",
        {"c": "A" * 9},
        [read(n, "A", flag=f) for n, f in enumerate(kinds.values())],
    )
    for position, kind in enumerate(kinds):
        assert list(likelihoods_of(uncorrected(path, keep_reads=kind))) == [("c", position)]


@pytest.mark.parametrize("depth", [1, 3, 31, 95, 96, 97, 255])
def test_the_samtools_model(tmp_path, rng, backend, depth):
    letters = rng.choice(list("ACGT"), (depth, 70), p=[0.6, 0.3, 0.07, 0.03])
    letters[:, ::2] = letters[0, ::2]  # sites whose bases agree take a path of their own
    qualities, mapqs = (
        rng.choice([2, 13, 30, 31, 70], letters.shape),
        rng.choice([3, 25, 60, 255], depth),
    )
    is_reverse = rng.random(depth) < 0.5
    lines = [
        read(0, "".join(bases), quality=own.tolist(), mapq=mapq, flag=16 * reverse)
        for bases, own, mapq, reverse in zip(letters, qualities, mapqs, is_reverse, strict=True)
    ]
    path = write_sam(tmp_path / "a.sam", {"c": "A" * 70}, lines)
    found = likelihoods_of(uncorrected(path, model="samtools", min_mapq=0, min_baseq=0))
    for site in range(0, 70, 1 + depth // 8 * 2):
        bases = list(
            zip(letters[:, site], qualities[:, site], mapqs, is_reverse.tolist(), strict=True)
        )
        np.testing.assert_allclose(
            found["c", site][0], naive_inputs.samtools_logs(bases), rtol=1e-5, atol=1e-4
        )


def test_the_samtools_model_thins_deep_sites_evenly(tmp_path):
    lines = [read(0, base) for base in "A" * 800 + "C" * 220]
    found = likelihoods_of(
        uncorrected(write_sam(tmp_path / "a.sam", {"c": "A"}, lines), model="samtools")
    )
    expected = naive_inputs.samtools_logs([(base, 30, 60, False) for base in "A" * 200 + "C" * 55])
    np.testing.assert_allclose(found["c", 0][0], expected, rtol=1e-5)


def columns(tmp_path, by_sample):
    """A site for each column of each sample's reads, where the ancestor has A."""
    contigs = {"c": "A" * len(by_sample[0][0])}
    paths = [
        write_sam(tmp_path / f"{n}.sam", contigs, [read(0, r) for r in reads])
        for n, reads in enumerate(by_sample)
    ]
    return paths, write_fasta(tmp_path / "a.fa", contigs)


def test_no_transitions_drops_only_clear_ones(tmp_path, backend, cli):
    paths, fasta = columns(tmp_path, [["AAGAAC", "AGGCTC"] * 4, ["AAGAAC"] * 7 + ["GAGAAC"]])
    saf = angsfs.compute_saf(uncorrected(paths, fasta, no_transitions=True))
    assert (saf.positions.tolist(), saf.filter_counts["sites"]["transition"]) == ([0, 3, 4, 5], 2)
    logs = likelihoods_of(uncorrected(paths))
    assert_close_saf(
        saf.to_dense(), [naive.saf_over_pairs(logs["c", p], ["AC", "AT"]) for p in saf.positions]
    )
    without_anchor = angsfs.compute_saf(uncorrected(paths, no_transitions=True))
    assert without_anchor.positions.tolist() == [0, 2, 3, 4, 5]
    for caller in ("spectrum", "lrt"):
        calls = cli(
            "call", *paths, "--reference", fasta, "--no-transitions", "--caller", caller, "--qc=off"
        ).stdout
        assert [line.split()[1] for line in calls.splitlines() if line[0] != "#"] == ["4", "5"]


@unlike_its_fasta
def test_excess_heterozygotes(tmp_path, rng, backend):
    shares = np.array(
        [[0, 1, 0], [1, 0, 0], [0, 0, 1], [0.5, 0, 0.5], *rng.dirichlet([1, 2, 1], 120)]
    )
    genotypes = np.array([rng.choice(3, 20, p=p) for p in shares]).T
    by_sample = [
        ["".join(np.where(rng.random(len(own)) < own / 2, "C", "A")) for _ in range(6)]
        for own in genotypes
    ]
    paths, fasta = columns(tmp_path, by_sample)
    logs = likelihoods_of(uncorrected(paths)).values()
    ratios = np.array(
        [
            naive_inputs.excess_ratio(np.exp(naive_inputs.triples(site, "A", "C").astype(float)))
            for site in logs
        ]
    )
    saf = angsfs.compute_saf(uncorrected(paths, fasta, excess_het=0.001))
    is_dropped, bar = ~np.isin(np.arange(len(shares)), saf.positions), 3.0902**2
    assert is_dropped[:4].tolist() == [True, False, False, False]  # a fixed difference stays
    assert 10 < is_dropped.sum() == saf.filter_counts["sites"]["excess_heterozygotes"]
    assert (is_dropped == (ratios > bar))[abs(ratios - bar) > 0.02].all()


def test_a_filter_that_leaves_nothing_is_named(cohort, cli):
    for option, value in (
        ("--min-samples", 5),
        ("--min-depth", 999),
        ("--trim", 50),
        ("--min-sample-depth", 99),
    ):
        assert_refused(cli("sfs", *cohort.bams, "--region", "chr1:1-300", option, value), option)
    assert_refused(cli("sfs", *cohort.bams, "--baq", "on"), "--reference", status=2)
    assert_refused(cli("sfs", *cohort.bams, "--min-depth", 9, "--max-depth", 3), "above", status=2)


def test_a_contig_of_white_space_in_a_table_of_sites(tmp_path):
    saf = angsfs.compute_saf((name, [4], np.ones((1, 1, 3))) for name in "cd")
    saf.write(tmp_path / "x.safz")
    (tmp_path / "x.sites").write_bytes("c\t5\n\u2003\t5\n".encode())
    with pytest.warns(angsfs.AngsfsWarning, match="whose rows are unused"):
        assert len(angsfs.read_saf(tmp_path / "x.safz", regions_file=tmp_path / "x.sites")) == 1


def test_min_read_length(tmp_path, cli):
    contigs = {"c": "ACGTACGTAC"}
    fasta = write_fasta(tmp_path / "r.fa", contigs)
    reads = [read(0, "ACG"), read(0, "ACGT"), read(6, "TTGT", "2S2M"), read(8, "AC", "5H2M")]
    sam = write_sam(tmp_path / "a.sam", contigs, reads)
    saf = angsfs.compute_saf(uncorrected(sam, fasta, min_read_length=4))
    assert saf.positions.tolist() == [0, 1, 2, 3, 6, 7]
    assert (saf.filter_counts["reads"]["used"], saf.filter_counts["reads"]["too_short"]) == (2, 2)

    plain = angsfs.compute_saf(uncorrected(sam, fasta))
    assert plain.filter_counts["reads"]["too_short"] == 0
    assert plain.report["safs"][0]["options"]["min_read_length"] == 0

    result = cli("sfs", sam, "--ancestral", fasta, "--min-read-length", 5)
    assert_refused(result, "4 of 4 reads have fewer than 5 bases; lower --min-read-length")
