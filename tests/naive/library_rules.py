"""Slow twins of the rules by which a library's reads are judged. They read SAM text."""

import re
from collections import defaultdict, namedtuple

from naive import recalibration

Read = namedtuple("Read", "name flag contig start mapq parts mate template letters qualities tags")
Rules = namedtuple(
    "Rules",
    "least_gap most_gap dropped_places keeps_unique drops_duplicates restores_qualities",
    defaults=(1, 0, 0, False, False, False),
)

# The places of bases that may be misaligned. A base takes the first that applies to it.
BEYOND_MOLECULE, FAR_FROM_CLIPS = 48, 57
NEAR = [
    (53, "clip", range(4)),
    (54, "clip", range(4, 8)),
    (55, "clip", range(8, 16)),
    (51, "indel", range(4)),
    (49, "last cycle", range(2)),
    (52, "indel", range(4, 12)),
    (50, "last cycle", range(2, 6)),
    (56, "clip", range(16, 32)),
]


def parse(line):
    """A read's `mate` is the start of its mate, or None if that is not on the same contig."""
    name, flag, contig, start, mapq, cigar, other, mate, template, letters, qualities, *tags = (
        line.split("\t")
    )
    return Read(
        *(name, int(flag), contig, int(start) - 1, int(mapq)),
        [(int(n), op) for n, op in re.findall(r"(\d+)(\D)", cigar)],
        int(mate) - 1 if other == "=" else None,
        *(int(template), letters, [ord(symbol) - 33 for symbol in qualities]),
        {tag[:2]: int(tag[5:]) if tag[3] == "i" else tag[5:] for tag in tags},
    )


def span_of(read):
    return sum(n for n, op in read.parts if op in "MDN")


def gap_of(read):
    """Return how far the reverse mate starts after the forward one, if the pair has one of each."""
    if not read.flag & 1 or read.flag & 8 or read.mate is None or read.flag & 48 in (0, 48):
        return None
    forward, reverse = (read.mate, read.start) if read.flag & 16 else (read.start, read.mate)
    return reverse - forward


def is_unique(read):
    """Say whether the aligner's tags tell that it found no second place for the read."""
    numbers = {name: value for name, value in read.tags.items() if isinstance(value, int)}
    if "X0" in numbers:
        return (numbers["X0"], numbers.get("X1")) == (1, 0)
    has_second = "XS" in numbers or "ZS" in numbers or numbers.get("NH", 1) > 1
    return "YT" in read.tags and "AS" in numbers and not has_second


def verdict(read, rules, min_mapq):
    """Return the reason that a read is counted under, duplicates aside."""
    gap = gap_of(read)
    if read.flag & 3 == 1 and (gap is None or not rules.least_gap <= gap <= rules.most_gap):
        return "improper_pair"
    if read.mapq < min_mapq and not (rules.keeps_unique and is_unique(read)):
        return "low_mapq"
    return "used"


def ends_of(read):
    """Return what the copies of one molecule in a library have in common."""
    return read.contig, read.start, span_of(read), read.flag & (16 | 1), gap_of(read)


def restored(letters, qualities):
    """Raise each A and T to the lower quality of the nearest C or G on either side."""
    sound = [at for at, letter in enumerate(letters) if letter in "CG"]
    result = list(qualities)
    for at, letter in enumerate(letters):
        nearest = [i for i in sound if i < at][-1:] + [i for i in sound if i > at][:1]
        if letter in "AT" and nearest:
            result[at] = max(qualities[at], min(qualities[i] for i in nearest))
    return result


def shape_of(read):
    """Return a read's span, gap, aligned bases and indels; and, as [A or T, C or G], its eight
    outer bases at each end and those of them whose quality dips."""
    n, outer, dipped = len(read.letters), [0, 0], [0, 0]
    for at, (letter, quality) in enumerate(zip(read.letters, read.qualities, strict=True)):
        if n > 16 and min(at, n - 1 - at) < 8 and letter != "N":
            beside = [read.qualities[i] for i in (at - 1, at + 1) if 0 <= i < n]
            outer[letter in "CG"] += 1
            dipped[letter in "CG"] += quality < 10 and max(beside) - quality >= 15
    n_aligned = sum(n for n, op in read.parts if op == "M")
    n_indels = sum(op in "ID" for _, op in read.parts)
    return span_of(read), gap_of(read), n_aligned, n_indels, *outer, *dipped


def _distances(steps, step, kinds):
    """Count the stored bases between a step and the nearest of these kinds on each side."""
    sides = (re.search(f"[{kinds}]", side) for side in (steps[:step][::-1], steps[step + 1 :]))
    return [sum(op in "MIS" for op in hit.string[: hit.start()]) for hit in sides if hit]


def _suspect_places(steps, step, reverse):
    """List the places near a clip, an indel or the last cycle that apply to an aligned base."""
    later = steps[:step] if reverse else steps[step + 1 :]
    distances = {
        "clip": _distances(steps, step, "S"),
        "indel": _distances(steps, step, "ID"),
        "last cycle": [sum(op in "MIS" for op in later)],
    }
    places = [place for place, kind, near in NEAR if any(d in near for d in distances[kind])]
    return places + [FAR_FROM_CLIPS] * (min(distances["clip"], default=0) >= 32)


def bases_of(read, rules, min_baseq):
    """Yield the position of each base that is good enough, the base, and whether it is dropped."""
    reverse, second = bool(read.flag & 16), bool(read.flag & 128)
    length = recalibration.molecule_length(read.flag, read.template, read.parts)
    qualities = read.qualities
    if rules.restores_qualities:
        qualities = restored(read.letters, qualities)
    n_hard, outermost = read.parts[-1 if reverse else 0]
    steps = "".join(op * n for n, op in read.parts if op != "H")
    at, position = 0, read.start
    for step, op in enumerate(steps):
        if op == "M" and read.letters[at] != "N" and qualities[at] >= min_baseq:
            cycle = n_hard * (outermost == "H") + (len(qualities) - 1 - at if reverse else at)
            place, suspect = (
                recalibration.place_of(cycle, length),
                _suspect_places(steps, step, reverse),
            )
            if cycle >= length:
                place = BEYOND_MOLECULE
                suspect.append(place)
            elif suspect and place >= 32:  # the ends of a molecule keep their places
                place = suspect[0]
            fields = min(qualities[at], 63), second, place, reverse, read.letters[at]
            is_dropped = any(rules.dropped_places & 2 ** (own - 48) for own in suspect)
            yield position, recalibration.Base(*fields, read.tags.get("RG", "")), is_dropped
        at += op in "MIS"
        position += op in "MDN"


def pile_up(lines, min_baseq, rules=None):
    """Map each (contig, position) to its bases. All reads are used, by their read group's rules."""
    molecules = defaultdict(list)
    for read in map(parse, lines):
        own = rules[read.tags["RG"]] if rules else Rules()
        for position, base, is_dropped in bases_of(read, own, min_baseq):
            if not is_dropped:
                molecules[read.contig, position, read.name].append(base)
    return recalibration.mates_as_one(molecules, min_baseq)
