"""From a survey to the stretches that are left out, each with one reason."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from angsfs.genome.contigs import Contigs
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK, Keys, Selection
from angsfs.genome.site_choice import SiteChoice
from angsfs.genome.site_table import SiteTable
from angsfs.quality.mask import paralogs
from angsfs.quality.mask import survey as rows
from angsfs.quality.mask.depth_limits import SCALES, DepthHistogram, DepthLimits
from angsfs.quality.mask.mapping import Mapping
from angsfs.quality.mask.sex_linked import SexLinkage, find_sex_linked
from angsfs.quality.mask.survey import Bins, Survey

Floats = NDArray[np.float64]

# A site has the first that applies.
REASONS = ("sex_linked", "paralog", "high_depth", "low_depth", "ambiguous_mapping", "near_indel")
WINDOW_BITS = 14  # an index finds the start of such a window at once

_INDEL_FLANK = 8  # bases on each side
_CONTIG_SHIFT = POSITION_BITS - rows.BIN_BITS


@dataclass(frozen=True)
class Mask:
    """Of the contigs of one ploidy."""

    contigs: Contigs
    stretches: dict[str, Selection]  # by reason; they do not overlap
    masked_sites: dict[str, float]  # with data, by reason
    by_contig: Floats  # (3, contigs): the sites with data, their bases, and the masked ones
    windows: Keys  # the first key of each that has data
    by_window: Floats  # (2, windows): the unmasked sites with data, and their bases
    histogram: DepthHistogram
    limits: DepthLimits | None  # over about a read, if the data has depths
    sexes: SexLinkage

    @property
    def sites(self) -> Selection:
        starts, ends = (
            np.concatenate([own.edges for own in self.stretches.values()]).reshape(-1, 2).T
        )
        return Selection.union(starts, ends)


def make_mask(survey: Survey, has_depths: bool) -> Mask:
    contigs = survey.contigs
    by_contig = np.zeros((3, len(contigs.names)))
    for bins, own in survey.chunks():
        by_contig[:2] += _by_contig(bins[:, own], bins[[rows.COVERED, rows.BASES], own], contigs)
    sexes = SexLinkage({}, None)
    if has_depths:
        sexes = find_sex_linked(survey.held.sample_bases, by_contig[0])
    autosomal = functools.partial(_autosomal, survey, list(sexes.kinds))
    mapping = Mapping.of(autosomal)
    histogram, well_mapped = DepthHistogram(), {scale: DepthHistogram() for scale in SCALES}
    for bins, is_kept in autosomal():
        histogram.add(bins[:, is_kept], SCALES[0].depths(bins)[is_kept])
        is_kept &= ~mapping.is_ambiguous(bins)
        for scale, of_scale in well_mapped.items():
            of_scale.add(bins[:, is_kept], scale.depths(bins)[is_kept])
    limits = [DepthLimits.of(*pair) for pair in well_mapped.items() if has_depths]

    whole = SiteChoice().select(contigs.names, contigs.lengths)
    indels = np.concatenate([np.zeros((0, 2), np.int64), *survey.held.indels])
    near_indels = Selection.union(indels[:, 0] - _INDEL_FLANK, indels[:, 1] + _INDEL_FLANK)
    edges: dict[str, list[Keys]] = {reason: [np.zeros(0, np.int64)] for reason in REASONS}
    masked_sites, windows, by_window = np.zeros(len(REASONS)), list[Keys](), list[Floats]()
    for bins, own in survey.chunks():
        reasons = _reasons(bins, limits, mapping, list(sexes.kinds))[own]
        bins = bins[:, own]
        starts = bins[rows.NUMBER] << rows.BIN_BITS
        ends = starts + (1 << rows.BIN_BITS)
        for number, reason in enumerate(REASONS[:-1]):
            edges[reason].append(
                Selection.union(*(k[reasons == number] for k in (starts, ends))).edges
            )
        near_share = _sites_between(near_indels, starts, ends) / (1 << rows.BIN_BITS)
        shares = np.where(reasons < len(REASONS) - 1, 1, near_share)
        masked_sites += np.bincount(reasons, shares * bins[rows.COVERED], len(REASONS))
        by_contig[2:] += _by_contig(bins, [shares * bins[rows.COVERED]], contigs)
        windows.append(starts >> WINDOW_BITS << WINDOW_BITS)
        firsts = np.flatnonzero(np.diff(windows[-1], prepend=-1))
        by_window.append(
            np.add.reduceat(bins[[rows.COVERED, rows.BASES]] * (1 - shares), firsts, axis=1)
        )
        windows[-1] = windows[-1][firsts]

    origins = np.array(sorted(sexes.kinds), np.int64) << POSITION_BITS
    edges["sex_linked"] = [np.column_stack([origins, origins + POSITION_MASK]).ravel()]
    edges["near_indel"] = [near_indels.edges]
    stretches, left = {}, whole
    for reason, parts in edges.items():
        stretches[reason] = Selection.union(*np.concatenate(parts).reshape(-1, 2).T) & left
        left -= stretches[reason]
    distinct, firsts = np.unique(np.concatenate(windows), return_index=True)
    return Mask(
        contigs,
        stretches,
        dict(zip(REASONS, masked_sites.tolist(), strict=True)),
        by_contig,
        distinct,
        np.add.reduceat(np.hstack(by_window), firsts, axis=1),
        histogram,
        limits[0] if limits else None,
        sexes,
    )


def _by_contig(bins: Bins, values: Sequence[NDArray[np.number]] | Bins, contigs: Contigs) -> Floats:
    numbers = bins[rows.NUMBER] >> _CONTIG_SHIFT
    return np.array([np.bincount(numbers, own, len(contigs.names)) for own in values])


def _autosomal(survey: Survey, sex_linked: list[int]) -> Iterator[tuple[Bins, NDArray[np.bool_]]]:
    """Each chunk, and which of its bins are its own and not sex-linked."""
    for bins, own in survey.chunks():
        is_kept = np.zeros(bins.shape[1], bool)
        is_kept[own] = ~np.isin(bins[rows.NUMBER, own] >> _CONTIG_SHIFT, sex_linked)
        yield bins, is_kept


def _reasons(
    bins: Bins, limits: Sequence[DepthLimits], mapping: Mapping, sex_linked: list[int]
) -> NDArray[np.intp]:
    """For each bin, the number of its first reason. The last, near_indel, stands for none."""
    is_deep, is_shallow = np.zeros((2, bins.shape[1]), bool)
    doubled = np.full(bins.shape[1], -1.0)
    if limits:
        narrow, wide = limits
        depths = narrow.scale.depths(bins)
        doubled, is_deep = narrow.evidence_of_doubling(depths), depths > narrow.high
        is_shallow = (depths < narrow.low) | (wide.scale.depths(bins) < wide.low)
    is_collapsed, is_paralog = paralogs.suspects(bins, doubled)
    is_ambiguous = mapping.is_ambiguous(bins)
    applies = [
        np.isin(bins[rows.NUMBER] >> _CONTIG_SHIFT, sex_linked),
        is_paralog,
        is_collapsed | is_deep,
        is_shallow & ~is_ambiguous,  # which is then why it is shallow
        is_ambiguous,
        np.ones(bins.shape[1], bool),
    ]
    return np.asarray(np.argmax(applies, axis=0))


def _sites_between(selection: Selection, starts: Keys, ends: Keys) -> NDArray[np.int64]:
    near = selection.between(int(starts[0]), int(ends[-1]))
    before = np.append(0, np.cumsum(near.ends - near.starts))

    def sites_before(keys: Keys) -> NDArray[np.int64]:
        n_started = np.searchsorted(near.starts, keys)
        return np.asarray(
            before[n_started] - np.maximum(np.append(0, near.ends)[n_started] - keys, 0)
        )

    return sites_before(ends) - sites_before(starts)


def _in_order(masks: Sequence[Mask]) -> tuple[Keys, NDArray[np.intp]]:
    """Rows of a start and an end, and the number of each one's reason."""
    parts = [own.edges.reshape(-1, 2) for mask in masks for own in mask.stretches.values()]
    edges = np.concatenate(parts)
    reasons = np.repeat(np.arange(len(parts)) % len(REASONS), list(map(len, parts)))
    order = np.argsort(edges[:, 0])
    return edges[order], reasons[order]


def site_table(masks: Sequence[Mask]) -> SiteTable | None:
    """As it would be read from their file."""
    edges = _in_order(masks)[0]
    used, numbers = np.unique(edges[:, 0] >> POSITION_BITS, return_inverse=True)
    names = [masks[0].contigs.names[contig] for contig in used.tolist()]
    return SiteTable(names, numbers, *(edges & POSITION_MASK).T.copy()) if names else None


def bed_text(masks: Sequence[Mask]) -> Iterator[bytes]:
    names, (edges, reasons) = masks[0].contigs.names, _in_order(masks)
    table = np.column_stack([edges[:, 0] >> POSITION_BITS, edges & POSITION_MASK, reasons])
    for first in range(0, len(table), 1 << 16):
        some = table[first : first + (1 << 16)].tolist()
        yield "".join(f"{names[c]}\t{a}\t{b}\t{REASONS[why]}\n" for c, a, b, why in some).encode()
