"""The options that describe reads and files of likelihoods, and which of their data to use."""

import re
from collections.abc import Callable
from typing import Any

import click

from angsfs.cli.options import argument_of, group
from angsfs.sources.reads.alignment_source import KEPT_FLAGS, MODELS
from angsfs.sources.reads.alignments import Alignments
from angsfs.sources.records.likelihood_file import LikelihoodFile

# The names of the arguments that they become.
SITES = ("regions", "regions_file", "mask")
OF_READS = (
    *("min_mapq", "min_baseq", "overlaps", "keep_reads", "trim", "baq", "cap_mapq", "model"),
    *("recalibration", "sample_per_file"),
)
OF_FILES = ("ignore_aa", "keep_filtered", "calls_as_certain", "n_samples", "positions")
OF_BOTH = (
    *("ancestral", "reference", "samples", "ploidy", "min_samples", "min_depth", "max_depth"),
    *("min_sample_depth", "max_sample_depth", "no_transitions", "excess_het"),
)
NOT_OF_SAFS = (*OF_READS, *OF_FILES, *OF_BOTH, "shard")


def _shard(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,6})/(\d{1,6})", text.strip(), re.ASCII)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise click.BadParameter(f"write I/N with I from 1 to N, such as 3/20, not {text!r}")
    return int(match[1]), int(match[2])


def _trim(_: click.Context, __: click.Parameter, text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,9})(?:,(\d{1,9}))?", text.strip(), re.ASCII)):
        raise click.BadParameter(f"give a number of bases, or two with a comma, not {text!r}")
    return int(match[1]), int(match[2] or match[1])


def _ploidy(_: click.Context, __: click.Parameter, text: str | None) -> int | str | None:
    return int(text) if text and re.fullmatch(r"\d{1,9}", text, re.ASCII) else text


def _bound(flag: str, help: str) -> Callable[[Any], Any]:
    return click.option(flag, type=click.IntRange(0, 2**32 - 1), metavar="N", help=help)


files = group(
    click.argument("inputs", nargs=-1, metavar="INPUT..."),
    click.option(
        "--bam-list",
        metavar="FILE",
        multiple=True,
        help="Alignment files, one a line, relative to the list or the working directory.",
    ),
)

sites = group(
    click.option(
        "--region",
        "regions",
        multiple=True,
        metavar="CONTIG[:FIRST-LAST]",
        help="Use only these sites, counted from 1. May be repeated.",
    ),
    click.option(
        "--regions-file", metavar="FILE", help="Only these: BED, or ANGSD's -rf or -sites."
    ),
    click.option("--mask", metavar="FILE", help="Not these, in the same forms."),
)

read_filters = group(
    sites,
    click.option("--samples", metavar="FILE|NAME,...", help="Use only these samples."),
    argument_of(Alignments, "--sample-per-file", "Ignore read groups: each file is one sample."),
    argument_of(Alignments, "--min-mapq", "Least mapping quality.", type=click.IntRange(0, 255)),
    argument_of(Alignments, "--min-baseq", "Least base quality.", type=click.IntRange(0, 255)),
    argument_of(
        Alignments,
        "--overlaps",
        "How often a site that both mates cover counts.",
        type=click.Choice(["once", "twice"]),
    ),
    click.option(
        "--keep-reads",
        multiple=True,
        type=click.Choice(list(KEPT_FLAGS)),
        help="Use these too. May be repeated.",
    ),
    click.option(
        "--trim",
        default="0",
        metavar="N[,N]",
        callback=_trim,
        help="Ignore so many bases at both ends of a read, or at its 5' and 3' end.",
    ),
    argument_of(
        Alignments,
        "--cap-mapq",
        "Lower the MAPQ of reads with many mismatches, as samtools -C; 50 is usual.",
        type=click.IntRange(0, 255),
    ),
)

data = group(
    files,
    click.option(
        "--ancestral",
        metavar="FASTA",
        help="Ancestral bases. Without them, or a VCF's AA, results are folded.",
    ),
    click.option(
        "--reference", metavar="FASTA", help="What the reads were aligned to. CRAM needs it."
    ),
    click.option(
        "--ploidy",
        metavar="1|2|FILE",
        callback=_ploidy,
        help="A file has a contig, a sample and its ploidy on each line, with * for all.",
    ),
    click.option(
        "--shard", metavar="I/N", callback=_shard, help="The I'th of N equal parts of the data."
    ),
    read_filters,
    argument_of(
        Alignments,
        "--baq",
        "Lower base qualities near likely indels.",
        type=click.Choice(["off", "on", "extended"]),
    ),
    argument_of(Alignments, "--model", "Of errors in reads.", type=click.Choice(list(MODELS))),
    click.option(
        "--recalibration",
        metavar="TABLE",
        help="Error rates from `angsfs recalibrate`, in place of the base qualities.",
    ),
    argument_of(LikelihoodFile, "--ignore-aa", "VCF: do not polarise by INFO/AA."),
    argument_of(LikelihoodFile, "--keep-filtered", "VCF: use records that fail their FILTER."),
    argument_of(LikelihoodFile, "--calls-as-certain", "VCF: take GT or GP as the truth."),
    click.option(
        "--individuals", "n_samples", type=click.IntRange(1), help="Binary GLF: how many it has."
    ),
    click.option("--positions", metavar="FILE", help="Binary GLF: its sites, as in a .mafs.gz."),
    _bound("--min-samples", "Drop sites where fewer have data."),
    _bound("--min-depth", "Drop sites with fewer bases in all samples."),
    _bound("--max-depth", "Drop sites with more."),
    _bound("--min-sample-depth", "A sample with fewer bases at a site is missing there."),
    _bound("--max-sample-depth", "So is one with more."),
    click.option("--no-transitions", is_flag=True, help="Drop them, and count only transversions."),
    click.option(
        "--excess-het",
        type=float,
        metavar="P",
        help="Drop sites with too many heterozygotes, as of paralogs, at this p-value.",
    ),
)
