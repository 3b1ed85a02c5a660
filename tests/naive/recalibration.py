"""Slow twins of the recalibration kernels. They read SAM text, and share no code with the core."""

import itertools
import math
import re
import statistics
from collections import Counter, defaultdict, namedtuple

import numpy as np

# As docs/recalibration.md lists them.
CYCLE_STARTS = [*range(12), *range(12, 156, 4), *range(160, 320, 16), *(2**k for k in range(9, 15))]

Base = namedtuple("Base", "quality second cycle_bin reverse letter")


def sequenced(letter, reverse):
    return ("TGCA" if reverse else "ACGT").index(letter)


def cell_of(base):
    return 128 * base.quality + 64 * base.second + base.cycle_bin


def pile_up(lines, min_baseq):
    """(contig, position) to its bases, with overlapping mates as one."""
    molecules = defaultdict(list)
    for line in lines:
        name, flag, contig, position, _, cigar, _, _, _, letters, qualities = line.split("\t")
        parts = [(int(n), op) for n, op in re.findall(r"(\d+)(\D)", cigar)]
        reverse, second = bool(int(flag) & 16), bool(int(flag) & 128)
        cycles = range(sum(n for n, op in parts if op != "D"))[:: -1 if reverse else 1]
        cycles = iter(cycles[parts[0][0] if parts[0][1] == "H" else 0 :])
        position, stored = int(position) - 1, zip(letters, qualities, strict=True)
        for op in "".join(op * n for n, op in parts if op != "H"):
            cycle = next(cycles) if op in "MIS" else None
            letter, symbol = next(stored) if op in "MIS" else (None, None)
            if op == "M" and letter != "N" and ord(symbol) - 33 >= min_baseq:
                cycle_bin = sum(start <= cycle for start in CYCLE_STARTS) - 1
                base = Base(min(ord(symbol) - 33, 63), second, cycle_bin, reverse, letter)
                molecules[contig, position, name].append(base)
            position += op in "MD"
    sites = defaultdict(list)
    for (contig, position, _), bases in molecules.items():
        best, worst = max(bases), min(bases)
        if best.letter != worst.letter:
            best = best._replace(quality=best.quality - worst.quality)
        if best.quality >= min_baseq:
            sites[contig, position].append(best)
    return dict(sites)


def count_errors(piles, contigs, known):
    by_cell = np.zeros((len(piles), 8192, 4, 4), int)
    by_support = np.zeros((len(piles), 12, 4, 4), int)
    fates, depths = Counter(), Counter()
    for pile in piles:
        depths.update({site: len(bases) for site, bases in pile.items()})
    median = statistics.median_low(depths.values())
    for sample, pile in enumerate(piles):
        for site, bases in pile.items():
            expected = contigs[site[0]][site[1]]
            cohort = [b.letter for other in piles if other is not pile for b in other.get(site, [])]
            most = max(cohort.count(letter) for letter in "ACGT" if letter != expected)
            chance = len(cohort) / 300
            for at, base in enumerate(bases):
                rest = bases[:at] + bases[at + 1 :]
                reasons = {
                    "known_site": site in known,
                    "excess_depth": depths[site] - median > max(median / 2, 3 * math.sqrt(median)),
                    "unknown_reference": expected == "N",
                    "polymorphic": most >= 2 and most > chance + 3 * math.sqrt(chance),
                    "only_read": not rest,
                    "contradicted": 20 * sum(b.letter != expected for b in rest) > len(rest),
                    "used": True,
                }
                fate = next(filter(reasons.get, reasons))
                fates[fate] += 1
                if fate == "used":
                    pair = sequenced(expected, base.reverse), sequenced(base.letter, base.reverse)
                    by_cell[sample, cell_of(base), *pair] += 1
                    by_support[sample, min(len(rest), 12) - 1, *pair] += 1
    return by_cell, by_support, fates


def likelihoods(bases, probabilities):
    """ln L of the ten genotypes, from probabilities[cell, true, observed]."""
    logs = np.zeros(10)
    for g, alleles in enumerate(itertools.combinations_with_replacement("ACGT", 2)):
        for base in bases:
            column = probabilities[cell_of(base), :, sequenced(base.letter, base.reverse)]
            logs[g] += math.log(sum(column[sequenced(a, base.reverse)] for a in alleles) / 2)
    return logs - logs.max()
