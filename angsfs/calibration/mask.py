"""From a survey to the stretches that are left out, each with one reason."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from angsfs.calibration.libraries import ReadScales
from angsfs.calibration.sex_linked import SexLinkage, find_sex_linked
from angsfs.calibration.unusual_contigs import find_unusual
from angsfs.genome.contigs import Contigs
from angsfs.genome.regions import POSITION_BITS, POSITION_MASK, Keys, Selection
from angsfs.genome.site_choice import SiteChoice
from angsfs.genome.site_table import SiteTable
from angsfs.sources.mask import paralogs, strands
from angsfs.sources.mask import survey as rows
from angsfs.sources.mask.depth_limits import DepthHistogram, DepthLimits, local_depths
from angsfs.sources.mask.listed import OF_CONTIGS, REASONS, MaskedSites
from angsfs.sources.mask.mapping import Mapping
from angsfs.sources.mask.survey import Bins, Survey

Floats = NDArray[np.float64]

WINDOW_BITS = 14  # an index finds the start of such a window at once

# Bases on each side, where misaligned reads put most of their false alleles. Indels gather where
# SNPs do, so through bwa mem every two bases more cost 0.3% of pi, and remove no more false SNPs.
_INDEL_FLANK = 3
_CONTIG_SHIFT = POSITION_BITS - rows.BIN_BITS
_BIN = 1 << rows.BIN_BITS


@dataclass(frozen=True)
class Mask:
    """Of the contigs of one ploidy."""

    contigs: Contigs
    stretches: dict[str, Selection]  # by reason; only those of whole contigs overlap others
    masked_sites: dict[str, float]  # with data, by reason
    by_contig: Floats  # (3, contigs): the sites with data, their bases, and the masked ones
    windows: Keys  # the first key of each that has data
    by_window: Floats  # (2, windows): the unmasked sites with data, and their bases
    histogram: DepthHistogram
    limits: DepthLimits | None  # if the data has depths
    sexes: SexLinkage
    unusual: dict[int, list[int]]  # contigs, with the samples whose depth is off unless all are
    depth_ratios: Floats  # of each contig, over the usual depth
    heterozygous: Selection  # in all samples, but not masked

    @property
    def sites(self) -> Selection:
        return _union([own.edges for own in self.stretches.values()])

    def emptied(self, survey: Survey) -> "Mask":
        """Returns one that masks nothing."""
        stretches = dict.fromkeys(REASONS, Selection([]))
        masked_sites, masked, _, by_window = _count(survey, stretches)
        return replace(
            self,
            stretches=stretches,
            masked_sites=masked_sites,
            by_contig=np.vstack([self.by_contig[:2], masked]),
            by_window=by_window,
        )


def _union(edges: Sequence[Keys]) -> Selection:
    starts, ends = np.concatenate([np.zeros(0, np.int64), *edges]).reshape(-1, 2).T
    return Selection.union(starts, ends)


def make_mask(
    survey: Survey, scales: ReadScales, has_depths: bool, spares_transitions: bool
) -> Mask:
    """If it `spares_transitions`, none of them counts as an error of one strand."""
    contigs, sample_bases = survey.contigs, survey.held.sample_bases
    by_contig, everywhere = np.zeros((3, len(contigs.names))), DepthHistogram()
    for bins, own in survey.chunks():
        depths, bins = local_depths(bins, scales)[own], bins[:, own]
        logs = bins[rows.COVERED] * np.log(np.maximum(depths, 1))
        by_contig += _by_contig(bins, [bins[rows.COVERED], bins[rows.BASES], logs], contigs)
        everywhere.add(bins, depths)
    typical, by_contig[2] = np.exp(by_contig[2] / np.maximum(by_contig[0], 1)), 0
    sexes, unusual, ratios = SexLinkage({}, None), dict[int, list[int]](), np.ones(len(typical))
    if has_depths:
        sexes = find_sex_linked(sample_bases, by_contig[0], scales.molecule_bases)
        unusual, ratios = find_unusual(
            *(sample_bases, by_contig[0], typical, sexes.kinds),
            *(scales.molecule_bases, everywhere.is_patchy()),
        )
    left_out = [*sexes.kinds, *unusual]
    gains = np.where(np.isin(range(len(ratios)), left_out), ratios, 1)

    mapping = Mapping.of(_usual_contigs(survey, left_out), scales)
    histogram, well_mapped = DepthHistogram(), DepthHistogram()
    for bins, is_kept in _usual_contigs(survey, left_out):
        depths = local_depths(bins, scales)
        histogram.add(bins[:, is_kept], depths[is_kept])
        is_kept &= ~mapping.is_ambiguous(bins)
        well_mapped.add(bins[:, is_kept], depths[is_kept])
    limits = None
    if has_depths and histogram.sites.any():
        limits = DepthLimits.of(well_mapped if well_mapped.sites.any() else histogram)

    edges: dict[str, list[Keys]] = {reason: [] for reason in (*REASONS, "heterozygous")}
    for reason, numbers in zip(OF_CONTIGS, (list(sexes.kinds), list(unusual)), strict=True):
        origins = np.array(numbers, np.int64) << POSITION_BITS
        edges[reason].append(np.column_stack([origins, origins + POSITION_MASK]).ravel())
    for bins, own in survey.chunks():
        starts = bins[rows.NUMBER, own] << rows.BIN_BITS
        for reason, applies in _faults(bins, limits, mapping, gains).items():
            chosen = starts[applies[own]]
            edges[reason].append(Selection.union(chosen, chosen + _BIN).edges)
    flanks = np.array([-_INDEL_FLANK, _INDEL_FLANK])
    edges["near_indel"] = [(indels + flanks).ravel() for indels in survey.held.indels]
    faulty = strands.faulty_keys(survey.sites, spares_transitions)
    edges["strand_errors"] = [(faulty[:, None] + np.arange(2)).ravel()]

    stretches, left = {}, SiteChoice().select(contigs.names, contigs.lengths)
    for reason in REASONS:
        stretches[reason] = _union(edges[reason]) & left
        if reason not in OF_CONTIGS:
            left -= stretches[reason]
    masked_sites, by_contig[2], windows, by_window = _count(survey, stretches)
    return Mask(
        *(contigs, stretches, masked_sites, by_contig, windows, by_window, histogram, limits),
        *(sexes, unusual, ratios, _union(edges["heterozygous"]) & left),
    )


def _count(
    survey: Survey, stretches: dict[str, Selection]
) -> tuple[dict[str, float], Floats, Keys, Floats]:
    """Returns the masked sites with data by reason and by contig, and the windows that have data
    with what is left of them."""
    by_reason, by_contig = dict.fromkeys(stretches, 0.0), np.zeros(len(survey.contigs.names))
    windows, by_window = list[Keys](), list[Floats]()
    for bins, own in survey.chunks():
        bins = bins[:, own]
        starts, left = bins[rows.NUMBER] << rows.BIN_BITS, np.ones(bins.shape[1])
        lengths = np.take(survey.contigs.lengths or [0], starts >> POSITION_BITS, mode="clip")
        sizes = np.where(lengths > 0, np.clip(lengths - (starts & POSITION_MASK), 1, _BIN), _BIN)
        for reason, sites in stretches.items():
            shares = np.minimum(_sites_between(sites, starts, starts + _BIN) / sizes, left)
            by_reason[reason] += float(shares @ bins[rows.COVERED])
            left -= shares
        by_contig += _by_contig(bins, [(1 - left) * bins[rows.COVERED]], survey.contigs)[0]
        starts = starts >> WINDOW_BITS << WINDOW_BITS
        firsts = np.flatnonzero(np.diff(starts, prepend=-1))
        by_window.append(np.add.reduceat(bins[[rows.COVERED, rows.BASES]] * left, firsts, axis=1))
        windows.append(starts[firsts])
    distinct, firsts = np.unique(np.concatenate(windows), return_index=True)
    return by_reason, by_contig, distinct, np.add.reduceat(np.hstack(by_window), firsts, axis=1)


def _by_contig(bins: Bins, values: Sequence[NDArray[np.number]] | Bins, contigs: Contigs) -> Floats:
    numbers = bins[rows.NUMBER] >> _CONTIG_SHIFT
    return np.array([np.bincount(numbers, own, len(contigs.names)) for own in values])


def _usual_contigs(survey: Survey, others: list[int]) -> Iterator[tuple[Bins, NDArray[np.bool_]]]:
    """Yields each chunk, and which of its bins are its own and not on these other contigs."""
    for bins, own in survey.chunks():
        is_kept = np.zeros(bins.shape[1], bool)
        is_kept[own] = ~np.isin(bins[rows.NUMBER, own] >> _CONTIG_SHIFT, others)
        yield bins, is_kept


def _faults(
    bins: Bins, limits: DepthLimits | None, mapping: Mapping, gains: Floats
) -> dict[str, NDArray[np.bool_]]:
    """Says which bins each reason applies to. Depths are first divided by their contigs' gains."""
    is_deep, is_deeper = np.zeros((2, bins.shape[1]), bool)
    doubled = np.full(bins.shape[1], -1.0)
    if limits:
        depths = local_depths(bins, mapping.scales)
        is_deeper = limits.is_deeper(depths)  # a whole contig may be a collapsed one
        depths /= np.maximum(gains[bins[rows.NUMBER] >> _CONTIG_SHIFT], 1)
        doubled, is_deep = limits.evidence_of_doubling(depths, mapping.scales), depths > limits.high
    is_doubled, is_paralog, is_balanced = paralogs.suspects(bins, doubled, is_deeper)
    if limits and not limits.tells_doubling:
        is_doubled[:] = False
    return {
        "paralog": is_paralog,
        "high_depth": is_doubled | is_deep,
        "ambiguous_mapping": mapping.is_ambiguous(bins),
        "heterozygous": is_balanced,
    }


def _sites_between(selection: Selection, starts: Keys, ends: Keys) -> NDArray[np.int64]:
    near = selection.between(int(starts[0]), int(ends[-1]))
    before = np.append(0, np.cumsum(near.ends - near.starts))

    def sites_before(keys: Keys) -> NDArray[np.int64]:
        n_started = np.searchsorted(near.starts, keys)
        return np.asarray(
            before[n_started] - np.maximum(np.append(0, near.ends)[n_started] - keys, 0)
        )

    return sites_before(ends) - sites_before(starts)


def masked_sites(masks: Sequence[Mask]) -> MaskedSites | None:
    """Lists the stretches of all in order, as they would be read from their file."""
    parts = [own.edges.reshape(-1, 2) for mask in masks for own in mask.stretches.values()]
    edges = np.concatenate(parts)
    reasons = np.repeat(np.arange(len(parts)) % len(REASONS), list(map(len, parts)))
    order = np.argsort(edges[:, 0], kind="stable")
    used, numbers = np.unique(edges[order, 0] >> POSITION_BITS, return_inverse=True)
    names = [masks[0].contigs.names[contig] for contig in used.tolist()]
    table = SiteTable(names, numbers, *(edges[order] & POSITION_MASK).T.copy())
    return MaskedSites(table, reasons[order]) if names else None
