"""The rules by which each library's reads are judged, against their naive twins."""

import itertools
from collections import Counter, defaultdict
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import convert, random_bases, read, uncorrected, write_fasta, write_sam
from naive import library_rules as naive
from naive.library_rules import Rules
from naive.recalibration import cell_of

from angsfs._io.resources import Resources
from angsfs._kernels import native
from angsfs.sources.consumer import Each
from angsfs.sources.dataset import source_of
from angsfs.sources.scan import scan

MIN_BASEQ, MIN_MAPQ = 10, 20
GROUPS = "ab"  # each is a library of the one sample
CONTIGS = {"c": random_bases(np.random.default_rng(1), 2000), "d": "ACGT" * 25}

# The tags of a read, and whether they show that it has no second alignment.
TAGS = {
    "": False,
    "X0:i:1 X1:i:0": True,
    "X0:i:1 X1:i:2": False,
    "X0:i:1": False,
    "X0:i:2 X1:i:0": False,
    "X0:i:300 X1:i:0 YT:Z:UU AS:i:0": False,
    "X0:Z:1 X1:i:0": False,
    "AS:i:50": False,
    "YT:Z:UU": False,
    "YT:Z:UU AS:i:-5": True,
    "YT:Z:CP AS:i:0 XS:i:0": False,
    "YT:Z:CP AS:i:0 ZS:i:-9": False,
    "YT:Z:CP AS:i:0 XS:A:+ NH:i:1": True,  # this XS is the strand of a transcript
    "YT:Z:CP AS:i:0 NH:i:2": False,
}


def line_of(position, letters, group, template=0, tags="", mate_contig=None, **settings):
    fields = read(int(position), letters, **settings).split("\t")
    fields[6], fields[8] = mate_contig or fields[6], str(template)
    return "\t".join([*fields, f"RG:Z:{group}", *tags.split()])


def random_line(rng, position, group, **settings):
    """Make a read of up to four aligned parts, with indels or introns between, and with clips."""
    parts = [(rng.choice([0, 0, 4, 200]), "H"), (rng.choice([0, 0, 1, 20]), "S")]
    for number in range(rng.choice([1, 1, 2, 3, 4])):
        between = rng.choice(["I", "D", "N", "ID"]) if number else ""
        parts += [(rng.integers(1, 4), op) for op in between]
        parts.append((rng.choice([3, 8, 16, 17, 45, 80]), "M"))
    parts += [(rng.choice([0, 0, 1, 20]), "S"), (rng.choice([0, 0, 4, 200]), "H")]
    n = sum(n for n, op in parts if op in "MIS")
    letters = "".join(rng.choice(list(rng.choice(["ACGT" * 5 + "N", "AATTTTAAC", "AT"])), n))
    cigar = "".join(f"{n}{op}" for n, op in parts if n)
    qualities = rng.choice([0, 9, 10, 23, 24, 25, 37, 37, 70], n).tolist()
    return line_of(position, letters, group, cigar=cigar, quality=qualities, **settings)


def written(folder, lines):
    path = write_sam(folder / "reads.sam", CONTIGS, lines)
    groups = "".join(f"@RG\tID:{group}\tLB:{group}\tSM:s\n" for group in GROUPS)
    path.write_text(path.read_text().replace("@SQ", groups + "@SQ", 1))
    reference = write_fasta(folder / "reference.fa", CONTIGS)
    cram = convert(path, folder / "reads.cram", "-C", "-T", reference)
    return SimpleNamespace(lines=lines, sam=path, cram=cram, reference=reference)


@pytest.fixture(scope="module")
def aligned(tmp_path_factory):
    """Lone reads and proper pairs of every shape, which no filter drops."""
    rng, lines = np.random.default_rng(2), []
    for name in range(90):
        start, group = int(rng.integers(1500)), GROUPS[rng.integers(2)]
        mate, flags = start + int(rng.integers(90)), (99, 147) if name % 4 else (163, 83)
        template = rng.choice([0, 25, 61, 130, 400])
        if name % 2:
            lines.append(random_line(rng, start, group, name=name, flag=name % 4 // 2 * 16))
            continue
        for own, other, flag, sign in (start, mate, flags[0], 1), (mate, start, flags[1], -1):
            settings = {"name": name, "flag": flag, "mate": other, "template": sign * template}
            lines.append(random_line(rng, own, group, **settings))
    return written(tmp_path_factory.mktemp("aligned"), lines)


def read_with(data, rules, suffix="sam", span=(0, 2000), **settings):
    """Read a span of the first contig under each group's rules. Return its bases as a count of
    (position, group, cell, is reverse, letter), the shapes of its reads, and the tally."""
    alignments = uncorrected(
        getattr(data, suffix),
        reference=data.reference,
        regions=f"c:{span[0] + 1}-{span[1]}",
        min_baseq=MIN_BASEQ,
        **settings,
    )
    source = replace(source_of(alignments), lists_shapes=True)
    source = source.with_rules([np.array([tuple(rules[group]) for group in GROUPS], native.RULES)])
    ((block,),), reading = scan(source, [Each(lambda block: block)], Resources.of(1), "", False)
    bases = Counter()
    # A base is listed if it differs from the anchor, so two anchors list them all.
    for anchor, letters in (0, "CGT"), (1, "A"):
        anchors = np.full(len(block), anchor, np.uint8)
        agreeing, locks = np.zeros((64, 2, 128, 4), np.uint32), np.zeros(1, np.uint8)
        found, *_ = native.find_mismatches(
            block.piles, 0, anchors, np.int64([0, 2]), np.uint8([2]), agreeing, locks
        )
        fields = ["site", "library", "cell", "anchor", "allele"]
        for site, library, cell, sequenced, allele in found[fields].tolist():
            if (letter := "ACGT"[anchor ^ allele]) in letters:
                bases[span[0] + site, GROUPS[library], cell, sequenced != anchor, letter] += 1
    tally = reading.tally.of_samples()
    return SimpleNamespace(
        bases=bases, shapes=block.piles.shapes(), counts=tally.counts(), remarks=tally.remarks()
    )


def expected_bases(lines, rules, span=(0, 2000)):
    return Counter(
        (position, base.library, cell_of(base), base.reverse, base.letter)
        for (_, position), bases in naive.pile_up(lines, MIN_BASEQ, rules).items()
        for base in bases
        if span[0] <= position < span[1]
    )


@pytest.mark.parametrize(
    ("suffix", "span"), [("sam", (0, 2000)), ("cram", (0, 2000)), ("sam", (333, 1201))]
)
def test_bases_that_may_be_misaligned_have_places_of_their_own(aligned, suffix, span):
    rules = dict.fromkeys(GROUPS, Rules())
    expected = expected_bases(aligned.lines, rules, span)
    assert {cell % 64 for _, _, cell, _, _ in expected} >= set(range(48, 58))
    assert read_with(aligned, rules, suffix, span).bases == expected


@pytest.mark.parametrize("place", range(48, 58))
def test_bases_at_dropped_places_are_not_used(aligned, place):
    """One library drops that place alone, and the other drops several."""
    several = int(np.random.default_rng(place).integers(1 << 10))
    rules = {"a": Rules(dropped_places=1 << place - 48), "b": Rules(dropped_places=several)}
    found = read_with(aligned, rules)
    assert found.bases == expected_bases(aligned.lines, rules)
    dropped = Counter(
        base.library
        for own in map(naive.parse, aligned.lines)
        for _, base, is_dropped in naive.bases_of(own, rules[own.tags["RG"]], MIN_BASEQ)
        if is_dropped
    )
    assert dropped["a"]
    assert found.counts["bases"]["misaligned"] == dropped.total()
    assert found.counts["bases"]["used"] == found.bases.total()


def test_qualities_are_restored_in_the_library_that_asks(aligned, backend):
    rules = {"a": Rules(), "b": Rules(restores_qualities=True)}
    expected = expected_bases(aligned.lines, rules)
    assert expected.total() > expected_bases(aligned.lines, None).total()
    assert read_with(aligned, rules).bases == expected


def test_a_restored_quality_is_the_lower_of_its_neighbours(tmp_path):
    letters, qualities = "ACTNAGTTCA", [2, 30, 3, 2, 35, 20, 0, 15, 12, 5]
    data = written(tmp_path, [line_of(0, letters, "a", quality=qualities)])
    found = read_with(data, dict.fromkeys(GROUPS, Rules(restores_qualities=True))).bases
    by_position = {position: cell // 128 for position, _, cell, _, _ in found}
    assert list(map(by_position.get, range(10))) == [30, 30, 20, None, 35, 20, 12, 15, 12, 12]


@pytest.mark.parametrize("span", [(0, 2000), (333, 1201)])
def test_shapes_are_of_the_reads_that_start_in_the_region(aligned, span):
    """They show the qualities of the file, whether or not those are restored."""
    shapes = read_with(
        aligned, {"a": Rules(), "b": Rules(restores_qualities=True)}, span=span
    ).shapes
    columns = [shapes[name] for name in ("pile", "site", "flag", "span", "gap", "n_aligned")]
    rows = np.column_stack([*columns, shapes["n_indels"], shapes["n_outer"], shapes["n_dipped"]])
    found = Counter(tuple(None if n == native.NO_GAP else n for n in row) for row in rows.tolist())
    assert found == Counter(
        (GROUPS.index(own.tags["RG"]), own.start - span[0], own.flag, *naive.shape_of(own))
        for own in map(naive.parse, aligned.lines)
        if span[0] <= own.start < span[1]
    )
    assert shapes["n_dipped"].any(axis=0).all()


@pytest.fixture(scope="module")
def flagged(tmp_path_factory):
    """Reads with every set of tags on both sides of the least MAPQ, and pairs of every kind."""
    rng, lines = np.random.default_rng(3), []
    for name, (tags, mapq, group) in enumerate(itertools.product(TAGS, (0, 19, 20), GROUPS)):
        settings = {"tags": tags, "mapq": mapq, "name": f"u{name}"}
        lines.append(line_of(7 * name, random_bases(rng, 12), group, **settings))
    gaps, strands = (-11, -10, 0, 4, 5, 30, 31, 60, 61), ((32, 16), (16, 32), (0, 0), (48, 48))
    for name, (gap, flags, group) in enumerate(itertools.product(gaps, strands, GROUPS)):
        start, is_proper = 600 + 15 * name, name % 7 == 0
        for own, other, flag in (0, gap, 65 + flags[0]), (gap, 0, 129 + flags[1]):
            settings = {"name": f"p{name}", "flag": flag + 2 * is_proper, "mate": start + other}
            settings |= {"mapq": rng.choice([3, 60, 60]), "tags": rng.choice(list(TAGS)[:2])}
            lines.append(line_of(start + own, random_bases(rng, 40), group, 35, **settings))
    for group in GROUPS:  # the mate's position would give a usual gap
        lines.append(line_of(50, "ACGT", group, name="unmapped", flag=65 + 32 + 8, mate=60))
        lines.append(line_of(50, "ACGT", group, name="far", flag=97, mate=60, mate_contig="d"))
    return written(tmp_path_factory.mktemp("flagged"), lines)


def test_the_twin_knows_the_tags_of_the_aligners():
    reads = {tags: naive.parse(line_of(0, "A", "a", tags=tags)) for tags in TAGS}
    assert {tags: naive.is_unique(own) for tags, own in reads.items()} == TAGS


@pytest.mark.parametrize("suffix", ["sam", "cram"])
@pytest.mark.parametrize("min_mapq", [None, MIN_MAPQ])
def test_unique_reads_and_pairs_with_a_usual_gap_are_kept(flagged, suffix, min_mapq):
    """A least MAPQ that the user gives has no exceptions. A pair that is kept has the length of
    its template trusted, as a proper one has."""
    rules = {"a": Rules(-10, 30, keeps_unique=True), "b": Rules(5, 60)}
    found = read_with(flagged, rules, suffix, min_mapq=min_mapq)
    if min_mapq:
        rules["a"] = rules["a"]._replace(keeps_unique=False)
    reads = list(map(naive.parse, flagged.lines))
    verdicts = [naive.verdict(own, rules[own.tags["RG"]], MIN_MAPQ) for own in reads]
    assert +Counter(found.counts["reads"]) == Counter(verdicts)
    used = [line for line, why in zip(flagged.lines, verdicts, strict=True) if why == "used"]
    assert found.bases == expected_bases(used, rules)
    n_unique = sum(naive.parse(line).mapq < MIN_MAPQ for line in used)
    n_paired = sum(naive.parse(line).flag & 3 == 1 for line in used)
    assert (n_unique > 0, n_paired > 0) == (min_mapq is None, True)
    assert (found.remarks["kept_as_unique"], found.remarks["kept_as_paired"]) == (
        n_unique,
        n_paired,
    )


@pytest.fixture(scope="module")
def copied(tmp_path_factory):
    """Stacks of molecules that share a start, with more reads than are held at once. The molecules
    of a stack differ in their quality, by which they are known."""
    rng, lines = np.random.default_rng(4), []
    for start, quality in itertools.product(range(0, 1900, 60), range(20, 60)):
        group, length = GROUPS[rng.integers(2)], rng.choice([5, 6])
        settings = {"name": f"molecule{start}.{quality}", "quality": quality}
        if rng.random() < 0.5:
            lines.append(line_of(start, "C" * length, group, flag=rng.choice([0, 16]), **settings))
            continue
        mate, flags = start + int(rng.choice([20, 30])), [(99, 147), (163, 83)][rng.integers(2)]
        lines.append(line_of(start, "C" * length, group, flag=flags[0], mate=mate, **settings))
        lines.append(line_of(mate, "C" * length, group, flag=flags[1], mate=start, **settings))
    # The mates of two molecules need not come in the same order.
    return written(tmp_path_factory.mktemp("copied"), rng.permutation(lines).tolist())


@pytest.mark.parametrize("dropping", ["a", "ab"])
@pytest.mark.parametrize("suffix", ["sam", "cram"])
def test_one_molecule_of_those_with_the_same_ends_is_used(copied, dropping, suffix):
    rules = {group: Rules(drops_duplicates=group in dropping) for group in GROUPS}
    found = read_with(copied, rules, suffix)
    seen = {(position, cell // 128) for position, _, cell, _, _ in found.bases}
    used, by_ends, by_name = [], defaultdict(list), defaultdict(set)
    for line in copied.lines:
        own = naive.parse(line)
        is_used, group = (own.start, own.qualities[0]) in seen, own.tags["RG"]
        by_ends[group, naive.ends_of(own) if group in dropping else line].append(is_used)
        by_name[own.name].add(is_used)
        used += [line] * is_used
    assert {sum(copies) for copies in by_ends.values()} == {1}
    assert {len(fates) for fates in by_name.values()} == {1}  # mates stay or go together
    assert found.bases == expected_bases(used, rules)
    n_dropped = len(copied.lines) - len(used)
    assert found.counts["reads"]["duplicate"] == found.remarks["unmarked_duplicate"] == n_dropped
    assert n_dropped > 400


def test_unmarked_duplicates_stay_where_the_user_keeps_duplicates(copied):
    rules = dict.fromkeys(GROUPS, Rules(drops_duplicates=True))
    found = read_with(copied, rules, keep_reads="duplicate")
    assert found.counts["reads"]["used"] == len(copied.lines)
