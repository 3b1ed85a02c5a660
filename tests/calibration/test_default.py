"""What users see of the default corrections, and the checks that a folder is of their data."""

import os
import shutil

import naive
import numpy as np
import pytest
from helpers import assert_refused, assert_same_saf, convert
from simulate import odd_reads as odd

import angsfs
from angsfs.analysis import spectra

pytestmark = pytest.mark.filterwarnings("ignore::angsfs.AngsfsWarning")


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faulty")
    faults = {"batch_errors": (1, 4), "damage": 0.2, "damaged_share": 0.25, "paralogs": 0.06}
    data = angsfs.simulate_reads(folder, 12, 150_000, depth=3, error_rate=0.002, seed=2, **faults)
    angsfs.qc(angsfs.Alignments(data.bams, data.ancestral), output=folder / "qc")
    return data, folder / "qc"


def theta_w(spectrum):
    return angsfs.statistics(spectrum)["theta_w"][0]


@pytest.mark.parametrize("has_fasta", [True, False])
def test_faulty_reads_are_right_with_no_option(faulty, has_fasta):
    data, folder = faulty
    truth, fasta = theta_w(angsfs.read_sfs(folder.parent / "sound.sfs")), data.ancestral
    found, plain = (
        theta_w(
            angsfs.estimate_sfs(angsfs.Alignments(data.bams, fasta if has_fasta else None, **qc))
        )
        for qc in ({}, {"qc": "off"})
    )
    assert found == pytest.approx(truth, rel=0.04 if has_fasta else 0.06)
    assert plain > 1.3 * truth


def test_a_run_says_what_it_corrected(faulty, cli):
    data, folder = faulty
    for more in ([], ["--qc", folder]):
        said = cli("sfs", *data.bams, "--ancestral", data.ancestral, *more).stderr.splitlines()
        errors, mask = (line for line in said if line.startswith("angsfs: qc: "))
        assert "times the reported one" in errors
        assert "damage in 3" in errors
        assert "paralog" in mask
    assert "qc: " not in cli("sfs", *data.bams, "--qc", "off").stderr.replace("--qc", "")


@pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="only Linux counts what is read")
def test_a_small_input_is_read_once(tmp_path):
    def n_read():
        with open("/proc/self/io") as file:
            return int(file.readline().split()[1])

    data, counts = angsfs.simulate_reads(tmp_path, 1, 100_000, depth=140), []
    for qc in ("auto", "off", "auto"):  # the first imports all that is needed
        reads, before = angsfs.Alignments(data.bams, qc=qc), n_read()
        angsfs.estimate_sfs(reads)
        counts.append(n_read() - before)
    assert counts[2] < 1.3 * counts[1]


def test_a_table_or_another_model_takes_the_place_of_the_corrections(faulty):
    data, folder = faulty
    for options in ({"recalibration": folder / "errors.recal"}, {"model": "samtools"}):
        found, plain = (
            angsfs.compute_saf(angsfs.Alignments(data.bams[:2], qc=qc, **options))
            for qc in ("auto", "off")
        )
        assert_same_saf(found, plain)


def test_a_population_alone_is_as_it_is_among_the_others(faulty):
    data = faulty[0]
    groups = {name: [bam.stem for bam in data.bams[at::2]] for at, name in enumerate("ab")}
    both, alone = (
        angsfs.compute_safs(angsfs.Alignments(data.bams, data.ancestral), groups, only=only)
        for only in ((), ["b"])
    )
    assert_same_saf(alone["b"], both["b"])


def test_a_cut_mask_is_refused_and_a_longer_one_is_used(faulty, cli, tmp_path):
    data, folder = faulty[0], shutil.copytree(faulty[1], tmp_path / "qc")
    rows = (folder / "mask.bed").read_text().splitlines(keepends=True)
    for kept in (rows[:-1], []):
        (folder / "mask.bed").write_text("".join(kept))
        assert_refused(cli("sfs", *data.bams, "--qc", folder), "mask.bed", "cut short")
    (folder / "mask.bed").write_text("".join(rows) + "chr1\t0\t5000\n")
    assert angsfs.compute_saf(angsfs.Alignments(data.bams[:2], qc=folder)).positions[0] >= 5000


def test_a_folder_takes_its_reads_in_any_format_and_no_others(faulty, cli, tmp_path):
    data, folder = faulty
    options = "--reference", data.ancestral, "--qc", folder, "-q"
    copy = convert(data.bams[0], tmp_path / "a.cram", "-C", "-T", data.ancestral)
    assert cli("sfs", copy, shutil.copy(data.bams[1], tmp_path), *options).returncode == 0
    fewer = convert(data.bams[0], tmp_path / "b.bam", "-b", "-s", "0.99")
    assert_refused(cli("sfs", fewer, data.bams[1], *options), "b.bam", "not the reads")
    other = angsfs.simulate_reads(tmp_path / "other", 2, 9000)
    assert_refused(cli("sfs", *other.bams, "--qc", folder), "another genome")


def test_a_file_that_changes_after_its_pilot_is_refused(faulty, tmp_path):
    bams = [convert(bam, tmp_path / bam.name, "-b") for bam in faulty[0].bams[:2]]
    reads = angsfs.Alignments(bams)
    angsfs.compute_saf(reads)
    convert(faulty[0].bams[0], bams[0], "-b", "-s", "0.5")
    with pytest.raises(angsfs.InputError, match=r"sample01\.bam: changed"):
        angsfs.compute_saf(reads)


@pytest.fixture(scope="module")
def with_an_x(tmp_path_factory):
    rng, names = np.random.default_rng(1), ["chr1", "chr2", "chrX"]
    ancestral, genomes = odd.draw_genomes(rng, 6, 45_000, 0.04)

    def reads(sample):
        for name, part in zip(names, np.split(genomes[sample], 3, 1), strict=True):
            depth = 6 if name == "chrX" and sample < 3 else 12
            yield from odd.as_records(odd.sequence(rng, part, depth), name)

    return odd.Cohort(tmp_path_factory.mktemp("x"), ancestral, map(reads, range(6)), names), names


def test_merged_contigs_lack_those_that_one_run_leaves_out(with_an_x, cli, tmp_path):
    cohort, names = with_an_x
    for name in names:
        angsfs.compute_saf(cohort.reads(regions=name), output=tmp_path / f"{name}.safz")
    assert len(angsfs.read_saf(tmp_path / "chrX.safz")) > 14_000
    said = cli("merge", *sorted(tmp_path.glob("*.safz")), "-o", tmp_path / "all.safz").stderr
    assert "chrX.safz: left out" in said
    merged, whole = angsfs.read_saf(tmp_path / "all.safz"), angsfs.compute_saf(cohort.reads())
    np.testing.assert_array_equal(merged.positions, whole.positions)


def test_masked_sites_come_off_a_callable_length(with_an_x, tmp_path):
    (cohort, names), snps = with_an_x, tmp_path / "a.vcf"
    angsfs.call_variants(cohort.reads(qc="off"), snps)
    masked = angsfs.LikelihoodFile(snps, cohort.fasta, qc="auto")
    autosomes = angsfs.LikelihoodFile(snps, cohort.fasta, regions=names[:2])
    expected = angsfs.statistics(autosomes, callable_length=30_000)["pi"][0]
    angsfs.compute_saf(masked, output=tmp_path / "a.safz")
    for data in (masked, angsfs.read_saf(tmp_path / "a.safz")):
        table = angsfs.statistics(data, callable_length=45_000)
        assert table["pi"][0] == pytest.approx(expected, rel=0.01)
        spectrum = angsfs.estimate_sfs(data, callable_length=45_000)
        assert spectrum.counts.sum() == pytest.approx(30_000, rel=0.01)


def a_paralog(folder):
    """The contig, start and end of the longest."""
    rows = [line.split() for line in (folder / "mask.bed").read_text().splitlines()]
    rows = [(row[0], int(row[1]), int(row[2])) for row in rows if row[3] == "paralog"]
    return max(rows, key=lambda row: row[2] - row[1])


def test_a_region_loses_its_own_masked_sites_from_a_callable_length(faulty):
    (data, folder), (contig, start, end) = faulty, a_paralog(faulty[1])
    region, length = f"{contig}:{start + 1}-{end + 2000}", end + 2000 - start
    reads = angsfs.Alignments(data.bams, data.ancestral, regions=region, qc=folder)
    spectrum = angsfs.estimate_sfs(reads, callable_length=length)
    assert spectrum.counts.sum() == pytest.approx(len(angsfs.compute_saf(reads)), abs=5)


def test_a_region_that_is_all_masked_gets_its_calls(faulty, tmp_path):
    (data, folder), (contig, start, end) = faulty, a_paralog(faulty[1])
    region = f"{contig}:{start + 1}-{end}"
    reads = angsfs.Alignments(data.bams, reference=data.ancestral, regions=region, qc=folder)
    angsfs.call_variants(reads, tmp_path / "a.vcf")
    rows = [line for line in (tmp_path / "a.vcf").read_text().splitlines() if line[0] != "#"]
    assert len(rows) > 10
    assert all("paralog" in row.split("\t")[6] for row in rows)


def test_the_maximum_of_a_long_input_is_that_of_its_pools(faulty, monkeypatch):
    data, folder = faulty
    reads = angsfs.Alignments(data.bams, data.ancestral, qc=folder)
    exact = angsfs.estimate_sfs(reads, estimator="ml")
    monkeypatch.setattr(spectra, "_MOST_SITES_KEPT_FOR_ML", 100_000)
    pooled = angsfs.estimate_sfs(reads, estimator="ml")
    assert not np.array_equal(pooled.counts, exact.counts)
    h = angsfs.compute_saf(reads).to_dense().astype(float)
    loss = naive.log_likelihood(exact.counts, h) - naive.log_likelihood(pooled.counts, h)
    assert loss <= pooled.gap < 2
    assert theta_w(pooled) == pytest.approx(theta_w(exact), rel=0.002)


def test_false_means_off(faulty):
    found, plain = (
        angsfs.compute_saf(angsfs.Alignments(faulty[0].bams[:2], qc=qc)) for qc in (False, "off")
    )
    assert_same_saf(found, plain)
