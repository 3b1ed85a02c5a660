"""What a run without qc warns of."""

import re
import warnings

import numpy as np
import pytest
from helpers import write_fasta

import angsfs
from angsfs.spectrum.paralogs import describe_spike


def warnings_of(data, fasta=None, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        spectrum = angsfs.estimate_sfs(
            angsfs.Alignments(data.bams, fasta or data.ancestral), **options
        )
    return [str(warning.message) for warning in caught], spectrum


def simulate(folder, **faults):
    return angsfs.simulate_reads(folder, 12, 150_000, error_rate=0.002, theta=0.005, **faults)


def test_qualities_that_are_off(tmp_path, client):
    data = simulate(tmp_path, overstated_by=3)
    (text,), spectrum = warnings_of(data)
    factor, effect = re.search(
        r"about ([\d.]+) times those.* about (\d+)% too high.*`qc` auto", text
    ).groups()
    assert float(factor) == pytest.approx(2, rel=0.15)
    excess = spectrum.counts[1:-1].sum() / data.truth.counts[1:-1].sum() - 1
    assert float(effect) / 100 == pytest.approx(excess, rel=0.3)
    assert warnings_of(data, threads=1)[0] == warnings_of(data, client=client)[0] == [text]


def test_batches(tmp_path):
    (text,), _ = warnings_of(simulate(tmp_path, batch_errors=(1, 3)))
    assert re.search(r"times those reported in \S+sample07.bam.* more heterozygous", text)


def test_damage(tmp_path):
    (text,), _ = warnings_of(simulate(tmp_path, damage=0.2, damaged_share=0.15))
    assert re.match(r"\S+sample01.bam, \S+sample07.bam: far more C to T.*too high.*`qc` auto", text)


def test_diversity_that_depends_on_depth(tmp_path):
    texts, _ = warnings_of(simulate(tmp_path, paralogs=0.1))
    assert re.match(r"diversity depends on depth.*pi is about [12]\d% too high", texts[0])


def test_an_ancestral_sequence_that_fits_badly(tmp_path, rng):
    data = simulate(tmp_path / "reads")
    bases = np.array(list("".join(data.ancestral.read_text().split()[1:])))
    is_changed = rng.random(len(bases)) < 0.2
    bases[is_changed] = rng.choice(list("ACGT"), is_changed.sum())
    (text,), _ = warnings_of(data, write_fasta(tmp_path / "far.fa", {"chr1": "".join(bases)}))
    assert re.match(r"\S+far.fa: 1[56]% of the reads' bases differ.* about 6% of the SNPs", text)


def test_honest_reads_are_not_warned_of(tmp_path):
    assert warnings_of(simulate(tmp_path))[0] == []


def test_a_spike_beside_tall_rare_bins():
    counts = np.array([729379, 7909, 1989, 916, 769, 528, 1296, 156, 337, 268, 402, 511, 31443.0])
    assert "frequency of exactly one half" in describe_spike(angsfs.Spectrum(counts))
    counts[6] = 450
    assert describe_spike(angsfs.Spectrum(counts)) is None
