"""The kernels of qc and of recalibrated likelihoods, against their naive twins."""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pysam
import pytest
import scipy.special
from helpers import (
    convert,
    logs_of,
    random_bases,
    read,
    uncorrected,
    unlike_its_fasta,
    write_fasta,
    write_sam,
)
from naive import library_rules as naive_rules
from naive import qc as naive_qc
from naive import recalibration as naive

import angsfs
from angsfs._io.resources import Resources, Workers
from angsfs._kernels import native
from angsfs.calibration.errors.evidence import Collector
from angsfs.calibration.errors.frequencies import Components
from angsfs.calibration.errors.posterior import Carriers, posterior_of
from angsfs.calibration.errors.shrinkage import groups_of
from angsfs.error_model.fitted import FittedTable, Habits, Library
from angsfs.error_model.rates import Rates
from angsfs.error_model.version1 import CountedTable, ErrorCounts
from angsfs.sources.consumer import Each
from angsfs.sources.dataset import source_of
from angsfs.sources.scan import scan

MIN_BASEQ = 10
LIBRARIES = {"a": "first", "b": "second", "c": "first"}  # by read group


def odd_read(rng, genome, contig, start, **fields):
    """Make a read with clips, indels, an intron, errors and Ns. A long hard clip stands for the
    rest of a long read."""
    first, second = rng.integers(5, 25, 2)
    soft, (inserted, deleted) = rng.choice([0, 1, 2, 12]), rng.integers(3, size=2)
    hard = rng.choice([0, 0, 0, 3, 150, 290, 1000, 20_000], 2)
    sequence, intron = genome[contig][start:], rng.choice([0, 0, 0, 5])
    letters = "A" * soft + sequence[:first] + "C" * inserted + sequence[first + deleted :][:3]
    letters += sequence[first + deleted + 3 + intron :][: second - 3]
    letters = [rng.choice(list("ACGTN")) if rng.random() < 0.04 else b for b in letters + "GG"]
    lengths = (hard[0], soft, first, inserted, deleted, 3, intron, second - 3, 2, hard[1])
    cigar = "".join(f"{n}{op}" for n, op in zip(lengths, "HSMIDMNMSH", strict=True) if n)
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
            read(100 + 9 * n, "ACGT" * 9, "9M2D9M7N18M", flag=flag, mapq=mapq, name=f"x{n}")
            for n, (flag, mapq) in enumerate([(0, 3), (65, 60), (1024, 3), (129, 3), (16, 19)])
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


def source_for(odd, paths=None, **fastas):
    fastas = fastas or {"reference": odd.reference}
    return source_of(uncorrected(paths or odd.paths, min_baseq=MIN_BASEQ, **fastas))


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


def random_table(rng, habits=None):
    libraries = [Library(f"s{n}", name, 1, 1, 0) for n in range(3) for name in ("second", "first")]
    rates = Rates(
        *(rng.uniform(0.3, 3, own.shape) for own in Rates.as_reported(6).arrays().values())
    )
    rates.damage = rates.damage / 20
    totals = np.ones((6, 3, 64)), np.ones((6, 3, 2 * 58))
    return FittedTable(libraries, rates, totals, 0, 0.5, {"min_baseq": 2}, {}, habits)


def test_likelihoods_under_fitted_rates(odd, backend, rng):
    table = random_table(rng)

    def by_library(sample, name):
        rows, probabilities = table.probabilities(2 * sample + (name == "first"))
        return probabilities[rows]

    assert_likelihoods(odd, table, naive.place_of, by_library)


@pytest.fixture(scope="module", params=["reference", "ancestral", "both"])
def biased(request, odd, tmp_path_factory):
    """A source with these FASTA files and a table with a bias, and its likelihoods at every fifth
    site. The bias is to the reference's allele, and never to the ancestral one."""
    rng, shares = np.random.default_rng(6), np.array([0.3, 0.45, 0.5, 0.5, 0.6, 0.5])
    table = random_table(rng, Habits(np.zeros(6, native.RULES), shares, np.zeros(6)))
    other = {name: random_bases(rng, len(bases)) for name, bases in odd.contigs.items()}
    ancestral = write_fasta(tmp_path_factory.mktemp("biased") / "a.fa", other)
    fastas = {"reference": odd.reference, "ancestral": ancestral}
    fastas = fastas if request.param == "both" else {request.param: fastas[request.param]}
    expected = np.zeros((len(odd.sites[::5]), 3, 10))
    piles = [naive_rules.pile_up(lines, MIN_BASEQ) for lines, _ in odd.lines]
    is_deep = {site: sum(len(pile.get(site, [])) for pile in piles) >= 6 for site in odd.sites[::5]}
    assert set(is_deep.values()) == {True, False}
    for sample, pile in enumerate(piles):
        numbers = {group: 2 * sample + (name == "first") for group, name in LIBRARIES.items()}
        tables = {group: table.probabilities(number) for group, number in numbers.items()}
        by_cell = {group: probabilities[rows] for group, (rows, probabilities) in tables.items()}
        own = {group: shares[number] for group, number in numbers.items()}
        for row, (contig, at) in zip(expected, odd.sites[::5], strict=True):
            letter = (
                odd.contigs[contig][at] if "reference" in fastas and is_deep[contig, at] else "N"
            )
            row[sample] = naive.likelihoods(pile.get((contig, at), []), by_cell, letter, own)
    return source_for(odd, **fastas).recalibrated(table), expected


@unlike_its_fasta
def test_likelihoods_with_a_bias_to_the_reference(biased, backend):
    source, expected = biased
    likelihoods = only_block(source).likelihoods
    found = logs_of(likelihoods, 0, 830)
    np.testing.assert_allclose(found[::5], expected, atol=2e-4)
    others = logs_of(likelihoods.of_samples([2, 0, 1]), 0, 830)
    np.testing.assert_array_equal(others, found[:, [2, 0, 1]])


@pytest.mark.filterwarnings("ignore:.*too few sites have several reads")
def test_a_bias_to_the_reference_makes_no_heterozygotes_of_lone_reads(tmp_path):
    """One genome at 0.7x, which is fixed for the reference's derived base at 4% of the sites."""
    rng = np.random.default_rng(1)
    data = angsfs.simulate_reads(tmp_path, 1, 1_000_000, depth=0.7, spectrum=[0.995, 0.005, 0])
    with pysam.FastxFile(data.ancestral) as file:
        (contig,) = file
    bases = np.array(list(contig.sequence))
    is_derived = rng.random(len(bases)) < 0.04
    bases[is_derived] = [dict(zip("ACGT", "GTAC", strict=True))[b] for b in bases[is_derived]]
    outgroup = write_fasta(tmp_path / "outgroup.fa", {contig.name: "".join(bases)})
    table = angsfs.recalibrate(angsfs.Alignments(data.bams, reference=data.ancestral))
    table._table.habits.other_shares[:], table._table.has_bias = 0.45, True
    reads = angsfs.Alignments(data.bams, outgroup, reference=data.ancestral, recalibration=table)
    assert angsfs.heterozygosity(reads)["heterozygosity"][0] == pytest.approx(0.005, rel=0.3)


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
        * rates.by_place[1, 58 + 40]
        * rates.by_change[1, 1]
    )
    assert probabilities[rows[30 * 128 + 64 + 40], a, g] == pytest.approx(expected, rel=0.06)
    np.testing.assert_allclose(probabilities[rows[30 * 128 :]].sum(axis=2), 1)


def anchor_of(letters, reference):
    """Return a site's commonest base, or None if its reads are too few to have one."""
    best = naive_qc.ranked([letters.count(base) for base in "ACGT"], "ACGTN".index(reference))[0]
    return "ACGT"[best] if len(letters) >= (3 if reference == "N" else 2) else None


@pytest.mark.parametrize("suffix", ["sam", "cram"])
def test_mismatches_and_counts(odd, suffix, tmp_path):
    paths = odd.paths
    if suffix == "cram":
        paths = [convert(p, tmp_path / f"{p.stem}.cram", "-C", "-T", odd.reference) for p in paths]
    source = source_for(odd, paths).with_rules([np.zeros(2, native.RULES)] * 3)
    assert source.libraries == [["first", "second"]] * 3
    (collected,), _ = scan(source, [collector := Collector(source)], Resources.of(1), "")
    agreeing, listed, classes = np.zeros((6, 8192, 4), int), Counter(), np.zeros((3, 8), int)
    piles = [naive_rules.pile_up(lines, MIN_BASEQ) for lines, _ in odd.lines]
    for contig, at in odd.sites:
        by_sample = [pile.get((contig, at), []) for pile in piles]
        letters = [base.letter for bases in by_sample for base in bases]
        if not (anchor := anchor_of(letters, odd.contigs[contig][at])):
            continue
        for sample, bases in enumerate(by_sample):
            depth_class = min(len(bases), 7) - 1
            classes[sample, depth_class] += bool(bases)
            for base in bases:
                library = 2 * sample + (LIBRARIES[base.library] == "second")
                pair = [naive.sequenced(own, base.reverse) for own in (anchor, base.letter)]
                n_agree = sum(other.letter != base.letter for other in bases)
                if base.letter == anchor:
                    agreeing[library, naive.cell_of(base), pair[0]] += 1
                else:
                    allele = "ACGT".index(anchor) ^ "ACGT".index(base.letter)
                    cell = naive.cell_of(base)
                    listed[sample, library, cell, n_agree, *pair, allele, depth_class] += 1
    fields = list(native.MISMATCH.names[1:])
    assert len(listed) > 200
    assert Counter(np.concatenate(collected.mismatches)[fields].tolist()) == listed
    by_quality = agreeing.reshape(6, 64, 128, 4).swapaxes(0, 1)
    np.testing.assert_array_equal(collected.agreeing[0], by_quality)
    np.testing.assert_array_equal(collected.sample_classes, classes)
    evidence = collector.evidence(collected)  # in which every site has three alleles
    np.testing.assert_allclose(
        evidence.n_alleles @ evidence.classes, 3 * classes.sum(axis=0), rtol=1e-5
    )


def surveyed(block, stretches, ploidy, least_reads):
    arguments = np.int64(stretches), block.tracks, np.uint8(ploidy), least_reads
    return native.survey_reads(block.piles, 0, *arguments)


@pytest.mark.parametrize("ploidy", [(2, 2, 2), (2, 1, 2)])
def test_the_survey_of_reads(odd, backend, ploidy):
    block = only_block(replace(source_for(odd).for_survey(), words=native.WORDS_PLACE))
    lines = [line for used, dropped in odd.lines for line in used + dropped]
    tracks = np.array([[own[site] for site in odd.sites] for own in naive_qc.tracks(lines, 20)])
    assert tracks.any(axis=1).all()
    piles = [naive.pile_up(lines, MIN_BASEQ) for lines, _ in odd.lines]
    by_strand = np.zeros((len(odd.sites), 3, 4, 2), int)
    for number, site in enumerate(odd.sites):
        for sample, pile in enumerate(piles):
            for base in pile.get(site, []):
                by_strand[number, sample, "ACGT".index(base.letter), int(base.reverse)] += 1
    counts = by_strand.sum(axis=3)
    by_site, by_contig = native.count_bases(block.piles, 0, np.repeat(np.int32([0, 1]), [700, 130]))
    np.testing.assert_array_equal(by_site.T, counts.sum(axis=1))
    totals = [counts[:700].sum(axis=(0, 2)), counts[700:].sum(axis=(0, 2))]
    np.testing.assert_array_equal(by_contig, totals)

    keys, depths = np.r_[5:705, 1000:1130], counts.sum(axis=(1, 2))
    stretches, least_reads = [(5, 700, 0), (1000, 130, 1)], [(2, 0.02), (2, 0.07), (2, 0.1)]
    bins, sites, indels, found = surveyed(block, stretches, ploidy, least_reads)
    np.testing.assert_array_equal(found, totals)
    assert bins[0].tolist() == sorted(set(keys // 32))
    for row, values in zip(bins[1:], (depths > 0, depths, *tracks[:2]), strict=True):
        np.testing.assert_array_equal(row, np.bincount(keys // 32, values)[bins[0]])
    has_indels = (tracks[2] >= 2) & (tracks[2] >= 0.1 * tracks[0])
    assert indels.tolist() == [*zip(keys[has_indels], *tracks[::2, has_indels], strict=True)]

    listed = iter(sites)
    for key, depth, own in zip(keys, depths, by_strand, strict=True):
        bases = naive_qc.ranked(own.sum(axis=(0, 2)).tolist(), None)[:2]
        if (n_second := own[:, bases[1]].sum()) >= max(2, 0.02 * depth):
            site, by_sample = next(listed), own[:, bases].sum(axis=2)
            assert (site["key"], site["bases"].tolist()) == (key, bases)
            assert site["n_carriers"] == np.count_nonzero(by_sample[:, 1])
            np.testing.assert_array_equal(site["reads"], own[:, bases].sum(axis=0))
            is_mixed = n_second >= 0.07 * depth
            spread = naive_qc.paralog_evidence(by_sample.tolist(), ploidy) if is_mixed else np.nan
            assert site["spread"] == pytest.approx(spread, rel=1e-9, nan_ok=True)
    assert next(listed, None) is None
    assert min(len(indels), *np.bincount(np.isnan(sites["spread"]))) > 3


def test_bases_are_counted_at_a_depth_beyond_sixteen_bits(tmp_path, backend):
    genome, n_reads = {"c": "ACGT" * 20}, 70_000
    lines = [read(60, "ACGTAC")] * n_reads
    block = only_block(source_of(uncorrected([write_sam(tmp_path / "deep.sam", genome, lines)])))
    np.testing.assert_array_equal(block.bases()[60:66], n_reads * np.eye(4)[[0, 1, 2, 3, 0, 1]])


@pytest.mark.parametrize("words", [None, native.WORDS_PLACE])
def test_coverage_counts_the_aligned_bases_that_are_not_used_too(odd, words):
    """Piles with places also have marks between their libraries, which are no bases."""
    piles = only_block(replace(source_for(odd), words=words)).piles
    counts = naive_qc.coverage([line for used, _ in odd.lines for line in used])
    expected = [counts[site] for site in odd.sites]
    np.testing.assert_array_equal(piles.coverage(0, 830), expected)
    np.testing.assert_array_equal(piles.coverage(native.TILE, 701), expected[native.TILE : 701])
    is_wanted = np.arange(700) % 3 > 0
    n_covered = np.count_nonzero(np.array(expected[native.TILE :][:700])[is_wanted])
    assert piles.count_covered(native.TILE, is_wanted) == n_covered


def test_ranked_bases(rng):
    counts = rng.integers(5, size=(400, 4)) * rng.choice([0, 1, 1, 1 << 27], (400, 4))
    favoured = rng.integers(5, size=400)
    depths, ranked, minor = native.rank_bases(counts.T.astype(np.uint32), favoured.astype(np.uint8))
    expected = np.array(list(map(naive_qc.ranked, counts.tolist(), favoured)))
    np.testing.assert_array_equal(depths, counts.sum(axis=1))
    np.testing.assert_array_equal(ranked, expected[:, :2])
    np.testing.assert_array_equal(minor, counts[range(400), expected[:, 1]])


def test_a_lone_heterozygote_is_no_evidence_of_a_paralog(tmp_path):
    lines = [read(at, base) for at, n in enumerate([3, 5, 20]) for base in "AC" * n]
    source = source_of(uncorrected([write_sam(tmp_path / "a.sam", {"c": "AAA"}, lines)]))
    _, sites, _, _ = surveyed(only_block(source.for_survey()), [(0, 3, 0)], [2], [(2, 0)] * 3)
    assert (sites["spread"] < 0.1).tolist() == [True] * 3


def test_poisson_tails(rng):
    means = 10 ** rng.uniform(-3, 5, 2000)
    counts = np.abs(means + rng.normal(0, 4, 2000) * np.sqrt(means + 1)) + 0.01
    expected = scipy.special.gammainc(counts, means)
    np.testing.assert_allclose(native.poisson_tails(counts, means), expected, 1e-6, 1e-9)


def test_errors_are_added_to_their_cells(rng):
    chances, bases = rng.random(300, np.float32), np.ones((2, 3, 5, 4), np.float32)
    cells = [rng.integers(n, size=300) for n in (2, 3, 5, 12)]
    dense, variances = np.zeros((2, 3, 5, 12)), np.zeros(2)
    for chance, *cell in zip(chances, *cells, strict=True):
        dense[tuple(cell)] += chance
        variances[cell[0]] += chance * (1 - chance)
    found = native.add_errors(chances, np.int32(cells[0]), *np.uint8(cells[1:]), bases)
    expected = dense.sum(axis=1), dense.sum(axis=2), variances
    for own, wanted in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, wanted, rtol=1e-5)
    np.testing.assert_allclose(bases, 1 + dense.reshape(2, 3, 5, 4, 3).sum(axis=4), rtol=1e-5)


@pytest.mark.parametrize("odds", [1.5, 30])
def test_strand_evidence(rng, odds):
    """The sums of the deep sites are too large for a double."""
    deep = [[[400, 380], [300, 310]], [[900, 20], [3, 500]], [[0, 700], [600, 0]]]
    reads = np.uint32(
        [*rng.integers(4, size=(60, 2, 2)), *rng.integers(40, size=(30, 2, 2)), *deep]
    )
    expected = [naive_qc.strand_evidence(site, odds) for site in reads.tolist()]
    np.testing.assert_allclose(native.strand_evidence(reads, odds), expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("n_steps", [1, 2, 8])
@pytest.mark.parametrize("spread", [3, 25])
def test_fault_chain(rng, n_steps, spread):
    for _ in range(5):
        evidence, gaps = rng.normal(0, spread, n_steps), rng.choice([1, 1, 2, 30, 1e9], n_steps)
        arguments = evidence, gaps, rng.uniform(1e-4, 0.01), rng.uniform(0.01, 0.1)
        np.testing.assert_allclose(native.fault_chain(*arguments), naive_qc.fault_chain(*arguments))


def test_fault_chain_takes_evidence_of_any_size():
    found = native.fault_chain([1e5, -1e5, np.inf, -np.inf], np.ones(4), 1e-4, 0.01)
    np.testing.assert_allclose(found, [1, 0, 1, 0], atol=1e-12)


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Four samples with reads of one base, of which the last is haploid."""
    folder, rng = tmp_path_factory.mktemp("mixed"), np.random.default_rng(8)
    genome, ploidy = {"c": "A" * 24}, (2, 2, 2, 1)
    by_site = [
        [
            [
                (str(rng.choice(list("AAAAACGGGT"))), int(rng.integers(10, 40)))
                for _ in range(rng.choice([0, 1, 1, 2, 3, 4, 8]))
            ]
            for _ in ploidy
        ]
        for _ in genome["c"]
    ]
    by_site[0] = [[("A", 30)], [("G", 20)], [], []]  # a tie, which the reference settles
    paths = [
        write_sam(
            folder / f"{d}.sam",
            genome,
            [read(at, base, quality=q) for at, site in enumerate(by_site) for base, q in site[d]],
        )
        for d in range(4)
    ]
    source = source_of(uncorrected(paths, write_fasta(folder / "r.fa", genome), min_baseq=2))
    source = replace(source, samples=replace(source.samples, ploidy=ploidy))
    (collected,), _ = scan(source, [collector := Collector(source)], Resources.of(1), "")
    return by_site, ploidy, collector.evidence(collected)


def test_which_mismatches_are_errors(mixed, rng, backend):
    (by_site, ploidy, evidence), cohort = mixed, (0.2, 0.45)  # its inbreeding and other share
    components, weights = Components(12, *cohort), rng.dirichlet(np.ones(15)) / 10
    chances = rng.uniform(0.3, 3, len(evidence.n_alleles))
    odds, shares = rng.uniform(0.3, 3, (4, 2)), rng.uniform(0.35, 0.55, 4)
    inbreeding = np.array([0, 0.3, 0.8, 1])
    with Workers(1) as workers:
        found = posterior_of(
            evidence,
            Rates.as_reported(4),
            components.for_kernel(weights),
            chances,
            Carriers(odds, inbreeding, shares),
            workers,
        )

    # The alleles that reads show come first, by site, and then the pools of all the others.
    rows = []
    for site in by_site:
        letters = [letter for bases in site for letter, _ in bases]
        anchor = anchor_of(letters, "A")
        alleles = set(letters) - {anchor} if anchor else ()
        for allele in sorted(alleles, key=lambda own: "ACGT".index(own) ^ "ACGT".index(anchor)):
            carriers, classes = [], np.zeros(8)
            for d, bases in enumerate(site):
                if errors := [10 ** (-q / 10) / 3 for letter, q in bases if letter == allele]:
                    own = ploidy[d], odds[d].tolist(), inbreeding[d], shares[d]
                    carriers.append(naive_qc.Carrier(errors, len(bases) - len(errors), *own))
                elif bases:
                    classes[min(len(bases), 7) - 1 if ploidy[d] == 2 else 7] += 1
            rows.append((carriers, classes, len(letters) == 2))
    assert 30 < len(rows) == len(evidence.keys) < len(chances)
    rows += [([], classes, False) for classes in evidence.classes[len(rows) :]]

    expected = []
    for (carriers, classes, is_tied), chance in zip(rows, chances, strict=True):
        mixture = []
        for is_major in (False,) if is_tied else (False, True):
            for k, (weight, q) in enumerate(zip(weights, components.frequencies, strict=True)):
                is_rare = bool(12 * q <= 1.5 and not is_major)
                own = naive_qc.Component(weight * chance, q, k < 11, is_rare, is_major)
                unseen = naive_qc.chance_unseen(own, classes, *cohort)
                mixture.append(own._replace(weight=own.weight * unseen))
        expected.append(naive_qc.allele_posterior(mixture, carriers))
    by_component, carried, errors = zip(*expected, strict=True)
    by_frequency = [own.reshape(-1, 15).sum(axis=0) for own in by_component]
    np.testing.assert_allclose(found.shares, by_frequency, rtol=1e-3, atol=1e-9)
    np.testing.assert_allclose(found.carried, np.concatenate(carried), atol=1e-4)
    np.testing.assert_allclose(found.is_error, np.concatenate(errors), atol=1e-4)


@pytest.mark.parametrize("factor", [1, 4])
def test_many_libraries_with_few_errors_form_only_true_groups(rng, factor):
    is_second = np.arange(1000) >= 600
    found = rng.poisson(np.where(is_second, 12 * factor, 12))
    groups = groups_of(np.ones((1000, 3)), np.log((found + 1) / 13), found + 0.1)
    assert groups.max() == (factor > 1)
    assert np.mean((groups != groups[0]) == is_second * (factor > 1)) > 0.98
