"""VCF, BCF, gVCF, Beagle and GLF as sources."""

import gzip
import io
import itertools
import math
import shutil
import struct
import subprocess

import naive
import numpy as np
import pysam
import pytest
from helpers import (
    assert_close_saf,
    assert_refused,
    assert_same_saf,
    convert,
    likelihoods_of,
    run,
    sites_of,
    to_bcf,
    uncorrected,
    write_vcf,
)
from naive import inputs as naive_inputs

import angsfs
from angsfs._io import bgzf

CONTIG = "Mme_chr24:2558528-4558528"
HOM, HET, ALT = "0,60,255", "90,0,90", "255,60,0"
THREE_LOGS = struct.pack("<3d", 0, -1, -2)  # a sample at one site of a binary GLF


def saf_of(path, *fasta, threads=None, **options):
    return angsfs.compute_saf(angsfs.LikelihoodFile(path, *fasta, **options), threads=threads)


def modes(saf):
    return saf.to_dense().argmax(axis=1).tolist()


@pytest.fixture(scope="module")
def forms(tmp_path_factory):
    """One cohort as reads, and as records whose PLs are its likelihoods, rounded."""
    folder = tmp_path_factory.mktemp("forms")
    cohort = angsfs.simulate_reads(folder / "bams", 5, 12_000, depth=4, theta=0.03, seed=5)
    reference = "".join(cohort.ancestral.read_text().split()[1:])
    lines, blocks = [], []
    for (_, position), logs in likelihoods_of(uncorrected(cohort.bams)).items():
        ref = reference[position]
        others = sorted(
            set("ACGT") - {ref}, key=lambda b: -naive_inputs.triples(logs, ref, b).sum()
        )
        unseen = naive_inputs.triples(logs, ref, others[-1])
        seen = [b for b in others if (naive_inputs.triples(logs, ref, b) != unseen).any()]
        seen = others if len(seen) == 2 else seen
        alleles = [ref, *others[: len(seen) + 1]]
        pairs = [sorted(alleles[a] + alleles[b]) for b in range(len(alleles)) for a in range(b + 1)]
        columns = [naive.GENOTYPES.index(tuple(pair)) for pair in pairs]
        pl = " ".join(
            ",".join(f"{-10 * x / math.log(10):.0f}" for x in row) for row in logs[:, columns] - 0.0
        )
        alt = ",".join([*seen, *["<*>"] * (len(seen) < 3)])
        lines.append(f"chr1 {position + 1} {ref} {alt} . . PL {pl.replace('-0', '0')}")
        if (
            not seen
            and blocks
            and blocks[-1][1] == position
            and blocks[-1][2].endswith(lines[-1].split("PL")[1])
            and " <*> " in blocks[-1][2]
        ):
            blocks[-1][1] += 1
        else:
            blocks.append([position, position + 1, lines[-1]])
    samples, contigs = uncorrected(cohort.bams).samples, {"chr1": len(reference)}
    gvcf = [
        line.replace("<*>", "<NON_REF>").replace(
            ". . PL", f". {f'END={end}' if end > start + 1 else '.'} PL"
        )
        for start, end, line in blocks
    ]
    assert len(lines) - len(gvcf) > 1000
    pysam.merge("-r", "-o", str(folder / "merged.bam"), *map(str, cohort.bams))
    crams = [
        convert(bam, folder / f"{bam.stem}.cram", "-C", "-T", cohort.ancestral)
        for bam in cohort.bams
    ]
    vcf = write_vcf(folder / "a.vcf", samples, lines, contigs)
    gvcf = write_vcf(folder / "g.vcf", samples, gvcf, contigs)
    return (
        cohort,
        {"cram": crams, "merged": folder / "merged.bam"},
        {"vcf": vcf, "bcf": to_bcf(vcf), "gvcf": to_bcf(gvcf, ".gz")},
    )


def test_one_cohort_in_every_form(forms):
    cohort, alignments, files = forms
    fasta = cohort.ancestral
    expected = angsfs.compute_saf(uncorrected(cohort.bams, fasta))
    spectrum = angsfs.estimate_sfs(expected).counts
    for paths in alignments.values():
        assert_same_saf(angsfs.compute_saf(uncorrected(paths, fasta, reference=fasta)), expected)
    from_files = [saf_of(path, fasta, reference=fasta) for path in files.values()]
    for saf in from_files:
        assert saf.samples == expected.samples
        assert_same_saf(saf, from_files[0])
    assert sites_of(saf) == sites_of(expected)
    # Each sample's two ratios are off by at most half a Phred unit each.
    np.testing.assert_allclose(
        saf.to_dense(), expected.to_dense(), rtol=10 ** (0.1 * 5) - 1, atol=1e-7
    )
    found = angsfs.estimate_sfs(saf).counts
    assert abs(found - spectrum)[1:-1].sum() < 0.01 * spectrum[1:-1].sum()


def test_bcftools_likelihoods_are_those_of_the_samtools_model(forms, tmp_path):
    cohort = forms[0]
    options = ["-B", "-Q", "20", "-f", cohort.ancestral, "-Ob", "-o", tmp_path / "a.bcf"]
    pysam.bcftools.mpileup(*map(str, [*options, *cohort.bams]), catch_stdout=False)
    reads = uncorrected(cohort.bams, cohort.ancestral, model="samtools")
    safs = angsfs.compute_saf(reads), saf_of(tmp_path / "a.bcf", cohort.ancestral)
    assert sites_of(safs[0]) == sites_of(safs[1])
    ours, theirs = (angsfs.estimate_sfs(saf).counts[1:-1] for saf in safs)
    assert abs(ours - theirs).sum() < 0.01 * ours.sum()


@pytest.mark.parametrize("kind", ["vcf", "bcf", "gvcf"])
def test_regions_and_shards_with_and_without_an_index(forms, kind, tmp_path):
    cohort, _, files = forms
    fastas = {"ancestral": cohort.ancestral, "reference": cohort.ancestral}
    whole = saf_of(files[kind], **fastas)
    whole.write(tmp_path / "whole.safz")
    regions = ["chr1:9001-9100", "chr1:17-40", "chr1:30-3333"]
    late = angsfs.read_saf(tmp_path / "whole.safz", regions=regions)
    early = saf_of(files[kind], regions=regions, **fastas)
    assert sites_of(early) == sites_of(late)
    assert_close_saf(early.to_dense(), late.to_dense())
    data = angsfs.LikelihoodFile(files[kind], **fastas)
    if kind == "vcf":
        with pytest.raises(angsfs.InputError, match="bcftools index"):
            data.shard(1, 2)
        return
    shards = [
        angsfs.compute_saf(data.shard(n, 3), output=tmp_path / f"{n}.safz") for n in (1, 2, 3)
    ]
    assert min(map(len, shards)) > len(whole) / 6
    angsfs.merge_safs([tmp_path / f"{n}.safz" for n in (3, 1, 2)], tmp_path / "merged.safz")
    merged = angsfs.read_saf(tmp_path / "merged.safz")
    assert_same_saf(merged, angsfs.read_saf(tmp_path / "whole.safz"))
    assert merged.filter_counts == whole.filter_counts


@pytest.mark.parametrize("kind", ["bcf", "gvcf"])
def test_a_pipe_is_a_file(forms, kind, cli):
    path = forms[2][kind]
    for command in ("sfs", "call"):
        with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as writer:
            result = run(command, "-", stdin=writer.stdout)
        assert result.returncode == 0, result.stderr
        own = cli(command, path).stdout
        assert result.stdout.split("\n#CHROM")[-1] == own.split("\n#CHROM")[-1]


def test_every_command_takes_likelihoods(forms, cli, tmp_path):
    cohort, _, files = forms
    (tmp_path / "pops").write_text("".join(f"sample{n} p{n % 2}\n" for n in range(1, 6)))
    (tmp_path / "classes").write_text("chr1 0 5000 a\nchr1 5000 12000 b\n")
    tables = []
    for data in (files["bcf"],), cohort.bams:
        inputs = [*data, "--reference", cohort.ancestral, "--qc=off"]
        out = cli("stats", *inputs, "--populations", tmp_path / "pops", "--window", "6k").stdout
        het = cli("stats", *inputs, "--heterozygosity").stdout
        tables.append([np.genfromtxt(io.StringIO(t), skip_header=1)[:, 2:7] for t in (out, het)])
        assert (
            cli("sfs", *inputs, "--classes", tmp_path / "classes", "-o", tmp_path / "x").returncode
            == 0
        )
        assert cli("call", *inputs, "-o", tmp_path / f"{len(tables)}.bcf").returncode == 0
    for ours, of_reads in zip(*tables, strict=True):
        np.testing.assert_allclose(ours, of_reads, rtol=0.02, atol=1e-3)
    calls = [
        {
            r.pos: [s["GT"] for s in r.samples.values()]
            for r in pysam.VariantFile(tmp_path / f"{n}.bcf")
        }
        for n in (1, 2)
    ]
    assert sum(calls[0].get(pos) == gt for pos, gt in calls[1].items()) > 0.97 * len(calls[1]) > 500


def test_ceu33(shared, backend):
    path = shared / "1000genomes/ceu33.bcf"
    saf = angsfs.compute_saf(angsfs.LikelihoodFile(path), keep_triallelic=True)
    records = saf.filter_counts["records"]
    assert (sum(records.values()), records["indel"], len(saf)) == (18_554, 336, 18_218)


def test_ceu33_against_the_formula(shared, tmp_path):
    part = tmp_path / "part.vcf"
    options = ["-t", "1:1-14100000", "-o", part, shared / "1000genomes/ceu33.bcf"]
    pysam.bcftools.view(*map(str, options), catch_stdout=False)
    expected = naive_inputs.vcf_safs(part)
    saf = angsfs.compute_saf(angsfs.LikelihoodFile(part), keep_triallelic=True)
    assert sites_of(saf) == list(expected)
    assert len(expected) > 300
    assert_close_saf(saf.to_dense(), list(expected.values()))


@pytest.mark.parametrize(
    ("name", "sibling", "options", "n_sites"),
    [
        ("PANY.text.glf.gz", "PANY", {}, 9934),
        ("PANY.snps10.glf.gz", "PANY", {"positions": "PANY.snps.glf.pos.gz"}, 27),
        ("PANY.snps.glf.gz", "PANY", {}, 27),
        ("all.snps.beagle.gz", "all", {}, 52),
    ],
)
def test_angsds_files_agree_with_their_reads(shared, name, sibling, options, n_sites):
    folder, outgroup = shared / "angsd/region", shared / "silverside/outgroup.fa"
    data = angsfs.LikelihoodFile(
        folder / name, outgroup, **{k: folder / v for k, v in options.items()}
    )
    # Two listed alleles say little of a third that is ancestral.
    saf = angsfs.compute_saf(
        data, keep_triallelic=name not in ("PANY.snps.glf.gz", "all.snps.beagle.gz")
    )
    positions, h = naive.read_angsd(folder / f"{sibling}.gl2.saf.idx")[CONTIG]
    assert len(saf) + saf.filter_counts["sites"]["triallelic"] == n_sites < 1.1 * len(saf)
    assert np.isin(saf.positions, positions).all()
    np.testing.assert_allclose(saf.to_dense(), h[np.isin(positions, saf.positions)], atol=2e-3)


def test_binary_glf_without_positions(shared, tmp_path, cli):
    folder = shared / "angsd/region"
    three = shutil.copy(folder / "PANY.snps.glf.gz", tmp_path)
    assert_refused(cli("sfs", three), three, "--individuals")
    assert_refused(cli("sfs", three, "--individuals", 8), "check --individuals")
    assert_refused(cli("sfs", three, "--individuals", 7, "--region", "c"), "has no positions")
    np.testing.assert_array_equal(
        saf_of(three, n_samples=7).to_dense(), saf_of(folder / "PANY.snps.glf.gz").to_dense()
    )
    ten = saf_of(folder / "PANY.snps10.glf.gz", n_samples=7)
    spectra = [angsfs.estimate_sfs(saf).counts for saf in (ten, saf_of(three, n_samples=7))]
    np.testing.assert_allclose(*spectra, atol=0.01)


@pytest.mark.parametrize("threads", [1, 2, 7])
@pytest.mark.parametrize("declared", ["in order", "reversed", "not at all"])
def test_462_contigs_of_one_record(tmp_path, rng, threads, declared):
    names, positions = [f"s{n}" for n in rng.permutation(462)], rng.integers(1, 900, 462).tolist()
    counts = rng.integers(3, size=(462, 600))
    lines = [
        f"{name} {position} A C . . PL {' '.join((HOM, HET, ALT)[g] for g in row)}"
        for name, position, row in zip(names, positions, counts, strict=True)
    ]
    order = {"in order": names, "reversed": names[::-1], "not at all": []}[declared]
    path = write_vcf(tmp_path / "a.vcf", map(str, range(600)), lines, dict.fromkeys(order, 900))
    saf = angsfs.compute_saf(
        angsfs.LikelihoodFile(path), output=tmp_path / "a.safz", threads=threads
    )
    assert sites_of(saf) == [(name, p - 1) for name, p in zip(names, positions, strict=True)]
    assert modes(saf) == counts.sum(axis=1).tolist()


def test_files_that_leave_out_alleles_give_the_spectrum_of_the_reads(forms, cli, tmp_path):
    cohort = forms[0]
    for number, bam in enumerate(cohort.bams):
        options = [
            "-B",
            "-Q",
            "20",
            "-f",
            cohort.ancestral,
            "-Ob",
            "-o",
            f"{tmp_path}/{number}.bcf",
        ]
        pysam.bcftools.mpileup(*map(str, [*options, bam]), catch_stdout=False)
        pysam.bcftools.index(options[-1])
    merged, own = tmp_path / "merged.vcf", sorted(tmp_path.glob("*.bcf"))
    pysam.bcftools.merge("-o", *map(str, [merged, *own]), catch_stdout=False)
    line = "-GL 1 -minQ 20 -doMajorMinor 1 -doGlf 2"
    assert (
        cli("angsd", "-b", cohort.bam_list, *line.split(), "-out", tmp_path / "a").returncode == 0
    )

    reads = uncorrected(cohort.bams, cohort.ancestral, model="samtools")
    expected = angsfs.estimate_sfs(angsfs.compute_saf(reads)).counts[1:-1]
    for path in (merged, tmp_path / "a.beagle.gz"):
        found = angsfs.estimate_sfs(saf_of(path, cohort.ancestral)).counts[1:-1]
        assert abs(found - expected).sum() < 0.01 * expected.sum()


GOOD = [f"c {n} A C . . PL {HET} {HOM}" for n in range(1, 2001)]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ([*GOOD, GOOD[5]], ["c:6 comes after c:2000", "bcftools sort"]),
        ([GOOD[0], GOOD[1].replace("c", "d"), GOOD[2]], ["c:3 comes after d:2"]),
        ([*GOOD, "c 2001 A C . . PL 0,1,2"], ["after c:2000", "bcftools view"]),
        ([*GOOD, f"c 2001 A C . . PL {HET} 0,1,2,3"], ["at c:2001, y has more", "--samples"]),
        ([*GOOD, f"c 2001 A C . . PL {HET} 0,90"], ["y is haploid at c:2001", "`c y 1`"]),
        ([f"c 1 A <*> . END=5000 PL {HET} {HOM}"], ["c:1 goes beyond", "3,000"]),
        ([], ["no records"]),
    ],
)
def test_bad_records(tmp_path, cli, lines, words):
    path = write_vcf(tmp_path / "a.vcf", "xy", lines, {"c": 3000, "d": 10})
    assert_refused(cli("saf", path, "-o", tmp_path / "a.safz"), path, *words)
    assert [file.name for file in tmp_path.iterdir()] == ["a.vcf"]


@pytest.mark.parametrize("suffix", [".bcf", ".gz"])
@pytest.mark.parametrize("cut", [28, 40, 900])
def test_truncated_files(tmp_path, cli, suffix, cut):
    path = to_bcf(write_vcf(tmp_path / "a.vcf", "xy", GOOD, {"c": 3000}), suffix)
    path.write_bytes(path.read_bytes()[:-cut])
    assert_refused(cli("sfs", path), path, "truncated")
    assert_refused(cli("sfs", path, "--region", "c:1-5"), path, "truncated")


SAVED = {
    "crlf": lambda text: text.replace(b"\n", b"\r\n"),
    "bom": lambda text: b"\xef\xbb\xbf" + text,
    "utf-16": lambda text: text.decode().encode("utf-16"),
    "blank lines": lambda text: text.replace(b"\nc", b"\n\nc") + b"\n\n",
    "no last newline": bytes.rstrip,
    "gzip": lambda text: gzip.compress(text[:70]) + gzip.compress(text[70:]),
    "bgzip": lambda text: bgzf.compress(text) + bgzf.END_OF_FILE,
}
BEAGLE = (
    b"marker\tallele1\tallele2\tx\tx\tx\ty\ty\ty\n"
    b"c_1_5\t0\t1\t0.1\t0.8\t0.1\t1\t0\t0\n"
    b"c_1_9\t3\t2\t.3\t.3\t.3\t1e-6\t2E-1\t0.8\n"
)
AS_A_TABLE = {
    "spaces": lambda text: text.replace(b"\t", b"  "),
    "commas": lambda text: text.replace(b"\t", b","),
    "quotes": lambda text: b'"' + text.replace(b"\t", b'";"').replace(b"\n", b'"\n"')[:-1],
    "comments": lambda text: b"# made today\n\n" + text.replace(b"\nc", b"\n# note\nc"),
    "letters": lambda text: text.replace(b"5\t0\t1", b"5\tA\tc").replace(b"_1_", b"_1:"),
    "no header": lambda text: text.partition(b"\n")[2],
}


@pytest.mark.parametrize("how", SAVED)
def test_a_vcf_as_people_save_it(tmp_path, how):
    clean = write_vcf(tmp_path / "a.vcf", "xy", GOOD[:3])
    (tmp_path / "b").write_bytes(SAVED[how](clean.read_bytes()))
    assert_same_saf(saf_of(tmp_path / "b"), saf_of(clean))
    assert angsfs.LikelihoodFile(tmp_path / "b").samples == ("x", "y")


@pytest.mark.parametrize("how", SAVED | AS_A_TABLE)
def test_beagle_as_people_save_it(tmp_path, how):
    (tmp_path / "b").write_bytes((SAVED | AS_A_TABLE)[how](BEAGLE))
    saf = saf_of(tmp_path / "b")
    assert sites_of(saf) == [("c_1", 4), ("c_1", 8)]
    values = np.array([[[0.1, 0.8, 0.1], [1, 0, 0]], [[1, 1, 1], [1e-6, 0.2, 0.8]]])
    unlisted = np.minimum.accumulate(values, axis=2)
    expected = [
        sum(naive_inputs.mixed_saf(own, (2, 2)) for own in (listed, other, other))
        for listed, other in zip(values, unlisted, strict=True)
    ]
    assert_close_saf(saf.to_dense(), [h / h.max() for h in expected])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ((b"\t0.8\n", b"\n"), "line 3, column 8: has another number of columns"),
        ((b"\t0.8\n", b"\t0.8\t1\n"), "line 3, column 10: has another number of columns"),
        ((b"1e-6", b"-4.1"), "line 3, column 7: not a likelihood"),
        ((b"1e-6", b"0,1"), "line 3, column 7: not a likelihood"),
        ((b"1e-6", b"nan"), "line 3, column 7: not a likelihood"),
        ((b"c_1_9", b"rs9"), "line 3, column 1: has no position"),
        ((b"c_1_9", b"c_1_2"), "c_1:2 comes after c_1:5"),
        ((b"\ty\n", b"\n"), "line 1: has 8 columns"),
    ],
)
def test_bad_beagle(tmp_path, cli, change, words):
    (tmp_path / "b").write_bytes(BEAGLE.replace(*change))
    assert_refused(cli("sfs", tmp_path / "b"), tmp_path / "b", words)


def test_limits_are_met_before_memory_is(tmp_path, cli):
    (tmp_path / "wide").write_bytes(b"marker a1 a2" + b" s" * 300_003 + b"\n")
    assert_refused(cli("sfs", tmp_path / "wide"), "100,001 samples", "limit")
    (tmp_path / "long").write_bytes(
        gzip.compress(BEAGLE) + gzip.compress(b"c" * (1 << 20)) * 10_000
    )
    assert_refused(cli("sfs", tmp_path / "long"), "line 4 is over the limit")
    header = write_vcf(tmp_path / "a.vcf", "x", []).read_bytes()
    (tmp_path / "long").write_bytes(gzip.compress(header) + gzip.compress(b"c" * (1 << 20)) * 900)
    assert_refused(cli("sfs", tmp_path / "long"), "line 8 is over the limit")
    (tmp_path / "a.glf").write_bytes(np.full(30, -1.0).tobytes())
    assert_refused(cli("sfs", tmp_path / "a.glf", "--individuals", 10**9), "limit")


def test_options_of_another_kind_of_input_are_refused(tmp_path, cli, cohort):
    (tmp_path / "b").write_bytes(BEAGLE)
    for arguments in (
        (tmp_path / "b", "--min-mapq", 3),
        (tmp_path / "b", "--min-depth", 3),
        (tmp_path / "b", "--keep-filtered"),
        (tmp_path / "b", *cohort.bams),
        (*cohort.bams, "--ignore-aa"),
    ):
        assert cli("sfs", *arguments).returncode == 2


def test_a_generator_is_a_source(rng):
    likelihoods = rng.random((300, 4, 3))
    expected = angsfs.compute_saf(likelihoods)

    def refilled():
        buffer = np.empty((10, 4, 3))
        for block in np.split(likelihoods, 30):
            buffer[:] = block
            yield buffer

    assert_same_saf(angsfs.compute_saf(refilled()), expected)
    places = [("b", [3, 9]), ("b", []), ("b", [10]), ("a", [0, 2**35])]
    ends = itertools.accumulate(len(positions) for _, positions in places)
    blocks = [
        (c, p, likelihoods[end - len(p) : end]) for (c, p), end in zip(places, ends, strict=True)
    ]
    saf = angsfs.compute_saf(iter(blocks))
    assert sites_of(saf) == [(contig, p) for contig, positions in places for p in positions]
    np.testing.assert_array_equal(saf.to_dense(), expected.to_dense()[:5])
    for wrong in (blocks[::-1], [*blocks, blocks[0]], [likelihoods, likelihoods[:, :3]], []):
        with pytest.raises(angsfs.InputError, match="block"):
            angsfs.compute_saf(iter(wrong))
    for wrong in (("b", likelihoods), (7, range(300), likelihoods), list(blocks[0])):
        with pytest.raises(angsfs.InputError, match=r"tuples \(contig name, positions, array\)"):
            angsfs.compute_saf(iter([wrong]))


def test_positions_with_nothing_but_a_track_line(tmp_path):
    (tmp_path / "x.glf").write_bytes(THREE_LOGS)
    (tmp_path / "x.txt").write_text("track x\t5\tA\tC\n")
    with pytest.raises(angsfs.InputError, match=r"x\.txt: lists no sites"):
        saf_of(tmp_path / "x.glf", positions=tmp_path / "x.txt")


def test_a_signalling_nan_in_a_binary_glf(tmp_path):
    (tmp_path / "x.glf").write_bytes(THREE_LOGS * 10 + struct.pack("<Q", 0x7FF0 << 48 | 1) * 30)
    with pytest.raises(
        angsfs.InputError, match=r"x\.glf: site \d+, sample 1: not a log-likelihood"
    ):
        saf_of(tmp_path / "x.glf", n_samples=1)


def test_a_form_feed_after_a_beagle_header(tmp_path):
    (tmp_path / "x.beagle").write_bytes(b"marker allele1 allele2 x x x\n\f\n")
    with pytest.raises(angsfs.InputError, match=r"x\.beagle: line 2"):
        saf_of(tmp_path / "x.beagle")
