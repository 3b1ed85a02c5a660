"""The kernels of qc and of recalibrated likelihoods, against their naive twins."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import convert, logs_of, random_bases, read, write_fasta, write_sam
from naive import qc as naive_qc
from naive import recalibration as naive

import angsfs
from angsfs._io.resources import Resources, Workers
from angsfs._kernels import native
from angsfs.error_model.counted.counts import ErrorCounts
from angsfs.error_model.counted.table import CountedTable
from angsfs.error_model.fitted import FittedTable, Library
from angsfs.error_model.rates import Rates
from angsfs.quality.errors.evidence import Collector, Evidence
from angsfs.quality.errors.frequencies import Components
from angsfs.quality.errors.posterior import posterior_of
from angsfs.sources.consumer import Each
from angsfs.sources.dataset import source_of
from angsfs.sources.scan import scan

MIN_BASEQ = 10
LIBRARIES = {"a": "first", "b": "second", "c": "first"}  # by read group


def odd_read(rng, genome, contig, start, **fields):
    """With clips, gaps, errors and Ns. A long hard clip stands for the rest of a long read."""
    first, second = rng.integers(5, 25, 2)
    soft, (inserted, deleted) = rng.choice([0, 1, 2, 12]), rng.integers(3, size=2)
    hard = rng.choice([0, 0, 0, 3, 150, 290, 1000, 20_000], 2)
    sequence = genome[contig][start:]
    letters = "A" * soft + sequence[:first] + "C" * inserted + sequence[first + deleted :][:second]
    letters = [rng.choice(list("ACGTN")) if rng.random() < 0.04 else b for b in letters + "GG"]
    lengths = (hard[0], soft, first, inserted, deleted, second, 2, hard[1])
    cigar = "".join(f"{n}{op}" for n, op in zip(lengths, "HSMIDMSH", strict=True) if n)
    qualities = rng.choice([2, 12, 25, 37, 93], len(letters)).tolist()
    return read(int(start), "".join(letters), cigar, qualities, contig=contig, **fields)


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """A shallow, a middling and a deep sample, with every feature that moves a base's place.
    Each has two libraries in three read groups."""
    folder, rng = tmp_path_factory.mktemp("odd"), np.random.default_rng(5)
    genome = {"c": random_bases(rng, 700), "d": random_bases(rng, 130)}
    contigs = dict(genome, c=genome["c"][:90] + "NNN" + genome["c"][93:])
    paths, all_lines = [], []
    for sample, n_molecules in enumerate((40, 120, 400)):
        lines = []
        for name in range(n_molecules):
            contig, group = "d" if name % 7 == 0 else "c", rng.choice(list(LIBRARIES))
            start = int(rng.integers(len(genome[contig]) - 70))
            mate, flags = start + int(rng.integers(15)), (99, 147) if name % 4 else (163, 83)
            reads = (
                [(start, name % 4 // 2 * 16, None)]
                if name % 2
                else [(start, flags[0], mate), (mate, flags[1], start)]
            )
            template = str(rng.choice([0, 30, 45, 60, 400]))
            for position, flag, other in reads:
                fields = odd_read(
                    rng, genome, contig, position, name=name, flag=flag, mate=other
                ).split("\t")
                lines.append("\t".join([*fields[:8], template, *fields[9:], f"RG:Z:{group}"]))
        dropped = [
            read(100 + 9 * n, "ACGT" * 9, flag=flag, mapq=mapq, name=f"x{n}", mate=150)
            for n, (flag, mapq) in enumerate([(0, 3), (65, 60), (1024, 3), (129, 60)])
        ]
        path = write_sam(folder / f"s{sample}.sam", contigs, lines + dropped)
        groups = "".join(
            f"@RG\tID:{id}\tLB:{name}\tSM:s{sample}\n" for id, name in LIBRARIES.items()
        )
        path.write_text(path.read_text().replace("@SQ", groups + "@SQ", 1))
        paths.append(path)
        all_lines.append((lines, dropped))
    sites = [(name, at) for name, bases in contigs.items() for at in range(len(bases))]
    reference = write_fasta(folder / "reference.fa", contigs)
    return SimpleNamespace(
        contigs=contigs, paths=paths, lines=all_lines, reference=reference, sites=sites
    )


def source_for(odd, paths=None):
    return source_of(
        angsfs.Alignments(paths or odd.paths, reference=odd.reference, min_baseq=MIN_BASEQ)
    )


def only_block(source):
    ((block,),), _ = scan(source, [Each(lambda block: block)], Resources.of(1), "")
    return block


def assert_likelihoods(odd, table, bin_of, by_library):
    order = [2, 0, 1]
    block = only_block(source_for(odd, [odd.paths[sample] for sample in order]).recalibrated(table))
    found = logs_of(block.likelihoods, 0, len(odd.sites))
    for column, sample in enumerate(order):
        pile = naive.pile_up(odd.lines[sample][0], MIN_BASEQ, bin_of)
        own = {group: by_library(sample, name) for group, name in LIBRARIES.items()}
        expected = [naive.likelihoods(pile.get(site, []), own) for site in odd.sites]
        np.testing.assert_allclose(found[:, column], expected, atol=2e-4)
    part = block.likelihoods.of_samples([2, 0])
    np.testing.assert_array_equal(logs_of(part, 0, len(odd.sites)), found[:, [2, 0]])


def test_likelihoods_under_a_table_of_counts(odd, backend, rng):
    cells = np.arange(12 * 128, 38 * 128, 3, dtype=np.uint16)  # so that the reads have others too
    by_cell = rng.integers(1, 1000, (3, len(cells), 4, 4)).astype(np.uint64)
    by_support = np.zeros((3, 12, 4, 4), np.uint64)
    by_support[:, -1] = by_cell.sum(axis=1)
    table = CountedTable(
        ErrorCounts(("s0", "s1", "s2"), cells, by_cell, by_support, {"min_baseq": 2}, {})
    )
    assert list(native.CYCLE_STARTS) == naive.CYCLE_STARTS
    assert_likelihoods(
        odd,
        table,
        naive.bin_of_cycle,
        lambda sample, _: table.model.probabilities(sample)[table.model.rows],
    )


def random_table(rng):
    libraries = [Library(f"s{n}", name, 1, 1, 0) for n in range(3) for name in ("second", "first")]
    rates = Rates(
        *(rng.uniform(0.3, 3, own.shape) for own in Rates.as_reported(6).arrays().values())
    )
    rates.damage = rates.damage / 20
    totals = np.ones((6, 3, 64)), np.ones((6, 3, 96))
    return FittedTable(libraries, rates, totals, 0, 0.5, {"min_baseq": 2}, {})


def test_likelihoods_under_fitted_rates(odd, backend, rng):
    table = random_table(rng)

    def by_library(sample, name):
        rows, probabilities = table.probabilities(2 * sample + (name == "first"))
        return probabilities[rows]

    assert_likelihoods(odd, table, naive.place_of, by_library)


def test_probabilities_follow_from_the_rates(rng):
    """Mate 2 reads the other strand, so its 5' C to T is the molecule's 3' G to A."""
    table, (a, c, g, t) = random_table(rng), range(4)
    rates = table.rates
    rates.damage[1] = 0
    rates.damage[1, 1, 16 + 2] = 0.2
    rows, probabilities = table.probabilities(1)
    assert probabilities[rows[60 * 128 + 16 + 2], g, a] == pytest.approx(0.2, rel=0.06)
    assert probabilities[rows[60 * 128 + 64 + 2], c, t] == pytest.approx(0.2, rel=0.06)
    assert probabilities[rows[60 * 128 + 2], c, t] < 1e-3
    expected = (
        1e-3
        / 3
        * rates.overall[1]
        * rates.by_quality[1, 30]
        * rates.by_place[1, 48 + 40]
        * rates.by_change[1, 1]
    )
    assert probabilities[rows[30 * 128 + 64 + 40], a, g] == pytest.approx(expected, rel=0.06)
    np.testing.assert_allclose(probabilities[rows[30 * 128 :]].sum(axis=2), 1)


@pytest.mark.parametrize("suffix", ["sam", "cram"])
def test_mismatches_and_counts(odd, suffix, tmp_path):
    paths = odd.paths
    if suffix == "cram":
        paths = [convert(p, tmp_path / f"{p.stem}.cram", "-C", "-T", odd.reference) for p in paths]
    source = source_for(odd, paths).for_measuring_errors()
    assert source.libraries == [["first", "second"]] * 3
    (collected,), _ = scan(source, [Collector([2] * 3, [2] * 3, True)], Resources.of(1), "")
    agreeing, listed, classes = np.zeros((6, 8192, 4), int), Counter(), np.zeros((3, 8), int)
    for sample, (lines, _) in enumerate(odd.lines):
        for (contig, at), bases in naive.pile_up(lines, MIN_BASEQ, naive.place_of).items():
            if (letter := odd.contigs[contig][at]) == "N":
                continue
            classes[sample, min(len(bases), 7) - 1] += 1
            n_agree = sum(base.letter == letter for base in bases)
            for base in bases:
                library = 2 * sample + (LIBRARIES[base.library] == "second")
                pair = (
                    naive.sequenced(letter, base.reverse),
                    naive.sequenced(base.letter, base.reverse),
                )
                if base.letter == letter:
                    agreeing[library, naive.cell_of(base), pair[0]] += 1
                else:
                    listed[sample, library, naive.cell_of(base), n_agree, *pair] += 1
    fields = ["sample", "library", "cell", "n_agree", "reference", "observed"]
    assert Counter(np.concatenate(collected.mismatches)[fields].tolist()) == listed
    np.testing.assert_array_equal(collected.agreeing[0], agreeing)
    np.testing.assert_array_equal(collected.sample_classes, classes)
    evidence = Evidence(collected, [2] * 3, [2] * 3)
    np.testing.assert_allclose(evidence.n_sites @ evidence.classes, classes.sum(axis=0), rtol=1e-5)


def test_tracks_and_depths(odd):
    block = only_block(source_for(odd).for_survey())
    lines = [line for used, dropped in odd.lines for line in used + dropped]
    expected = [[track[site] for site in odd.sites] for track in naive_qc.tracks(lines, 20)]
    assert np.any(expected, axis=1).all()
    np.testing.assert_array_equal(block.tracks, expected)

    piles = [naive.pile_up(lines, MIN_BASEQ) for lines, _ in odd.lines]
    counts = np.array(
        [
            [
                [sum(base.letter == letter for base in pile.get(site, [])) for letter in "ACGT"]
                for pile in piles
            ]
            for site in odd.sites
        ]
    )
    by_site, by_contig = native.count_bases(block.piles, 0, np.repeat(np.int32([0, 1]), [700, 130]))
    np.testing.assert_array_equal(by_site, counts.sum(axis=1))
    np.testing.assert_array_equal(
        by_contig, [counts[:700].sum(axis=(0, 2)), counts[700:].sum(axis=(0, 2))]
    )
    sites = np.arange(0, 830, 7)
    found = native.reads_of_alleles(block.piles, sites, np.tile(np.uint8([3, 1]), (len(sites), 1)))
    np.testing.assert_array_equal(found, counts[sites][:, :, [3, 1]])


def test_paralog_evidence(rng):
    reads, ploidy = (
        rng.integers(6, size=(50, 7, 2)).astype(np.uint32),
        np.uint8([2, 2, 1, 2, 2, 1, 2]),
    )
    expected = [naive_qc.paralog_evidence(site.tolist(), ploidy.tolist()) for site in reads]
    np.testing.assert_allclose(native.paralog_evidence(reads, ploidy), expected, rtol=1e-9)


def test_a_lone_heterozygote_is_no_evidence_of_a_paralog():
    reads = np.uint32([[[3, 3]], [[5, 5]], [[20, 20]]])
    assert (native.paralog_evidence(reads, np.uint8([2])) < 0.1).all()


def test_paralog_chain(rng):
    evidence, gaps = rng.normal(0, 3, (6, 2)), np.array([1e9, 1, 1, 30, 2, 1])
    arguments = evidence, gaps, np.array([0.01, 0.002]), 0.05
    np.testing.assert_allclose(native.paralog_chain(*arguments), naive_qc.paralog_chain(*arguments))


def test_which_mismatches_are_errors(tmp_path, rng, backend):
    genome = {"c": "A" * 40}
    by_site = [
        [
            [
                (rng.choice(list("AAAACGGT")), int(rng.integers(10, 40)))
                for _ in range(rng.integers(1, 5))
            ]
            for _ in range(3)
        ]
        for _ in genome["c"]
    ]
    paths = [
        write_sam(
            tmp_path / f"{d}.sam",
            genome,
            [read(at, base, quality=q) for at, site in enumerate(by_site) for base, q in site[d]],
        )
        for d in range(3)
    ]
    source = source_of(
        angsfs.Alignments(paths, write_fasta(tmp_path / "r.fa", genome), min_baseq=2)
    )
    (collected,), _ = scan(source, [Collector([1] * 3, [2] * 3, False)], Resources.of(1), "")
    evidence, components = Evidence(collected, [1] * 3, [2] * 3), Components(6)
    weights = rng.dirichlet(np.ones(16))
    with Workers(1) as workers:
        found = posterior_of(
            evidence,
            Rates.as_reported(3),
            components.for_kernel(weights, 0.6),
            np.ones((3, 2)),
            workers,
        )

    priors = [
        [1 - q, 0, q] if is_inbred else [(1 - q) ** 2, 2 * q * (1 - q), q * q]
        for q, is_inbred in zip(components.frequencies, components.is_inbred, strict=True)
    ]
    assert len(evidence.keys) > 30
    for number, at in enumerate(evidence.keys):
        samples = [
            [
                None if base == "A" else ("ACGT".index(base), 10 ** (-q / 10) / 3)
                for base, q in bases
            ]
            for bases in by_site[at]
        ]
        by_component, errors = naive_qc.site_posterior(
            samples, list(zip(weights, priors, strict=True)), 0.6
        )
        np.testing.assert_allclose(found.components[number], by_component, atol=1e-4)
        own = evidence.first_mismatch[
            evidence.first_sighting[evidence.first_allele[number : number + 2]]
        ]
        np.testing.assert_allclose(np.sort(found.is_error[slice(*own)]), np.sort(errors), atol=1e-4)
