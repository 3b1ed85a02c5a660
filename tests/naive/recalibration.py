"""Slow twins of the recalibration kernels. They read SAM text, and share no code with the core."""

import itertools
import math
import re
from collections import defaultdict, namedtuple

import numpy as np

# As docs/formats.md lists them.
CYCLE_STARTS = [*range(12), *range(12, 156, 4), *range(160, 320, 16), *(2**k for k in range(9, 15))]

INNER_STARTS = [16, 24, 32, 40, 50, 60, 70, 80, 90, 100, 112, 125, 150, 200, 250, 300]

Base = namedtuple("Base", "quality second cycle_bin reverse letter library")


def sequenced(letter, reverse):
    return ("TGCA" if reverse else "ACGT").index(letter)


def cell_of(base):
    return 128 * base.quality + 64 * base.second + base.cycle_bin


def bin_of_cycle(cycle, _):
    return sum(start <= cycle for start in CYCLE_STARTS) - 1


def place_of(cycle, length):
    from_far_end = max(length - 1 - cycle, 0)
    if from_far_end < min(16, cycle):
        return 16 + from_far_end
    return cycle if cycle < 16 else 31 + sum(start <= cycle for start in INNER_STARTS)


def molecule_length(flag, template, parts):
    if not flag & 1:
        return sum(n for n, op in parts if op not in "DN")
    clips = itertools.takewhile(lambda part: part[1] in "HS", parts[:: -1 if flag & 16 else 1])
    lengths = [n for n, op in clips]
    return abs(template) + sum(lengths) if template else math.inf


def pile_up(lines, min_baseq, bin_of=bin_of_cycle):
    """(contig, position) to its bases, with overlapping mates as one."""
    molecules = defaultdict(list)
    for line in lines:
        name, flag, contig, position, _, cigar, _, _, template, letters, qualities, *tags = (
            line.split("\t")
        )
        parts = [(int(n), op) for n, op in re.findall(r"(\d+)(\D)", cigar)]
        reverse, second = bool(int(flag) & 16), bool(int(flag) & 128)
        length = molecule_length(int(flag), int(template), parts)
        cycles = range(sum(n for n, op in parts if op not in "DN"))[:: -1 if reverse else 1]
        cycles = iter(cycles[parts[0][0] if parts[0][1] == "H" else 0 :])
        position, stored = int(position) - 1, zip(letters, qualities, strict=True)
        for op in "".join(op * n for n, op in parts if op != "H"):
            cycle = next(cycles) if op in "MIS" else None
            letter, symbol = next(stored) if op in "MIS" else (None, None)
            if op == "M" and letter != "N" and ord(symbol) - 33 >= min_baseq:
                quality, group = min(ord(symbol) - 33, 63), "".join(tags)[5:]
                base = Base(quality, second, bin_of(cycle, length), reverse, letter, group)
                molecules[contig, position, name].append(base)
            position += op in "MDN"
    return mates_as_one(molecules, min_baseq)


def mates_as_one(molecules, min_baseq):
    """Keep one base for each (contig, position, name), and list those of each site."""
    sites = defaultdict(list)
    for (contig, position, _), bases in molecules.items():
        best, worst = max(bases), min(bases)
        if best.letter != worst.letter:
            best = best._replace(quality=best.quality - worst.quality)
        if best.quality >= min_baseq:
            sites[contig, position].append(best)
    return dict(sites)


def likelihoods(bases, probabilities, reference="N", other_shares=None):
    """ln L of the ten genotypes, from probabilities[library][cell, true, observed].

    In a heterozygote that has the reference's allele, other_shares[library] of the reads show the
    other allele, where half would without a bias.
    """
    logs = np.zeros(10)
    for g, alleles in enumerate(itertools.combinations_with_replacement("ACGT", 2)):
        for base in bases:
            column = probabilities[base.library][
                cell_of(base), :, sequenced(base.letter, base.reverse)
            ]
            chance = sum(column[sequenced(a, base.reverse)] for a in alleles) / 2
            if other_shares and alleles.count(reference) == 1 and base.letter in alleles:
                share = other_shares[base.library]
                chance *= (1 - share if base.letter == reference else share) / 0.5
            logs[g] += math.log(chance)
    return logs - logs.max()
