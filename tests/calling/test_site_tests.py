"""The tests, filters and population frequencies of `call_variants`."""

import json
import warnings

import numpy as np
import pysam
import pytest
from helpers import assert_refused, read, uncorrected, write_fasta, write_sam, write_vcf
from naive import site_tests as naive
from scipy import stats

import angsfs

PRIOR = np.append(100, 1 / np.arange(1, 25))
SOUND, RARE, ALL_HET, ONE_STRAND, UNBALANCED, ILL_MAPPED, DIVERGED = range(0, 70, 10)
GROUPS = {"north west": [f"s{n}" for n in range(6)], "south": [f"s{n}" for n in range(6, 12)]}


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """Twelve samples with 20 reads at seven sites, five of which have one fault each."""
    folder, contigs = tmp_path_factory.mktemp("planted"), {"c": "A" * 70}
    copies = [0, 1, 1, 2, 0, 1, 0, 1, 1, 2, 0, 1]
    for sample, own in enumerate(copies):
        n_alt = dict.fromkeys((SOUND, ONE_STRAND, ILL_MAPPED), 10 * own)
        n_alt |= {RARE: 10 * (sample == 0), ALL_HET: 10, DIVERGED: 20 * (sample >= 6)}
        n_alt[UNBALANCED] = (0, 5, 20)[own]
        reads = [
            read(
                position,
                ("C" if position == RARE else "G") if at < n else "A",
                flag=16 * (at < n if position == ONE_STRAND else at % 2),
                mapq=25 if position == ILL_MAPPED and at < n else 60,
                name=f"r{position}.{at}",
            )
            for position, n in n_alt.items()
            for at in range(20)
        ]
        write_sam(folder / f"s{sample}.sam", contigs, reads)
    paths = [folder / f"s{sample}.sam" for sample in range(12)]
    return paths, write_fasta(folder / "ref.fa", contigs)


def call(planted, *arguments, **settings):
    reads = uncorrected(planted[0], reference=planted[1])
    return angsfs.call_variants(reads, *arguments, sfs=PRIOR, **settings)


@pytest.mark.parametrize(
    ("settings", "reason", "dropped"),
    [
        ({"min_maf": 0.05}, "rare", [RARE]),
        ({"hwe": 0.001}, "hardy_weinberg", [ALL_HET, DIVERGED]),
        ({"hwe": 0.001, "populations": GROUPS}, "hardy_weinberg", [ALL_HET]),
        ({"strand_bias": 0.001}, "strand_bias", [ONE_STRAND]),
        ({"allele_balance": 0.001}, "allele_imbalance", [UNBALANCED]),
        ({"mapq_bias": 0.001}, "mapq_bias", [ILL_MAPPED]),
    ],
)
def test_each_filter_drops_its_fault_alone(planted, tmp_path, settings, reason, dropped):
    expected = [position for position in range(0, 70, 10) if position not in dropped]
    calls = call(planted, **settings)
    assert calls.positions.tolist() == expected
    counts = call(planted, tmp_path / "x.beagle", **settings)
    markers = [line.split()[0] for line in (tmp_path / "x.beagle").read_text().splitlines()[1:]]
    assert markers == [f"c_{position + 1}" for position in expected]
    assert counts["sites"][reason] == len(dropped)
    assert sum(counts["sites"].values()) == 70


def test_files_have_the_arrays_values(planted, tmp_path):
    calls = call(planted, populations=GROUPS)
    done = call(planted, [tmp_path / "x.bcf", tmp_path / "x.tsv"], populations=GROUPS)
    assert (done.report["calls"]["transitions"], done.report["calls"]["transversions"]) == (6, 1)
    keys = {"HWE": "hwe", "FIS": "fis", "AB": "allele_share", "ABP": "allele_balance"}
    keys |= {"SBP": "strand_bias", "MQP": "mapq_bias"}
    with pysam.VariantFile(tmp_path / "x.bcf") as file:
        infos = [dict(record.info) for record in file]
    for key, name in keys.items():
        found = [np.ravel(info.get(key, np.nan))[0] for info in infos]
        digits = {"atol": 0.0005} if key == "FIS" else {"rtol": 0.005, "atol": 1e-30}
        np.testing.assert_allclose(found, calls.tests[name], **digits)
    last = [infos[-1][key] for key in ("AF_north_west", "AF_south", "NS_south")]
    assert last == [(0,), (1,), 6]
    header, *rows = (line.split("\t") for line in (tmp_path / "x.tsv").read_text().splitlines())
    assert header[-4:-2] == ["minor_frequency_north west", "samples_with_data_north west"]
    assert [float(cell) for cell in rows[1][-4:]] == pytest.approx([1 / 12, 6, 0, 6], abs=1e-5)
    assert calls.population_samples["south"].tolist() == [6] * 7


def test_inbred_and_haploid_samples_are_not_tested(planted):
    inbred = call(planted, inbreeding=[0] * 6 + [0.5] * 6).tests["hwe"]
    haploid = uncorrected(planted[0], reference=planted[1], ploidy=[2] * 6 + [1] * 6)
    alone = uncorrected(planted[0][:6], reference=planted[1])
    expected = angsfs.call_variants(alone, caller="lrt", all_sites=True).tests["hwe"]
    np.testing.assert_allclose(inbred, expected)
    found = angsfs.call_variants(haploid, caller="lrt", all_sites=True).tests["hwe"]
    np.testing.assert_allclose(found, expected)
    with pytest.raises(angsfs.OptionError, match="there is none"):
        call(planted, inbreeding=0.2, hwe=0.001)
    with pytest.warns(angsfs.AngsfsWarning, match="tests only 1 of 12"):
        call(planted, inbreeding=[0] + [0.01] * 11, hwe=0.001)
    with pytest.warns(angsfs.AngsfsWarning, match="raise it to at least 5e-05"):
        assert len(call(planted, hwe=1e-6)) == 7
    with pytest.raises(angsfs.OptionError, match="no sample is diploid"):
        angsfs.call_variants(uncorrected(planted[0], ploidy=1), allele_balance=0.01)


@pytest.mark.parametrize("depth", [0.7, 3, 40])
def test_hardy_weinberg_against_its_twin(rng, tmp_path, depth):
    shares = rng.dirichlet([0.6] * 3, 25)
    genotypes = np.array([rng.choice(3, 12, p=own) for own in shares])
    alt, ref = (rng.poisson(depth * (0.005 + g / 2)) for g in (genotypes, 2 - genotypes))
    shows = np.array([0.005, 0.5, 0.995])
    costs = -10 * (alt[..., None] * np.log10(shows) + ref[..., None] * np.log10(1 - shows))
    costs = np.rint(costs - costs.min(axis=2, keepdims=True)).astype(int).clip(0, 255)
    cells = [" ".join(",".join(map(str, own)) for own in site) for site in costs]
    lines = [f"c {at + 1} A C . . PL {own}" for at, own in enumerate(cells)]
    path = write_vcf(tmp_path / "x.vcf", [f"s{n}" for n in range(12)], lines, {"c": 25})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        calls = angsfs.call_variants(angsfs.LikelihoodFile(path), caller="lrt", all_sites=True)
    assert set(calls.tests) == {"hwe", "fis"}
    tested = np.isin(calls.alleles, ["A", "C"]).all(axis=1)
    assert tested.sum() > 18
    ratios = [naive.hardy_weinberg_ratio(10 ** (-costs[at] / 10)) for at in calls.positions[tested]]
    np.testing.assert_allclose(stats.chi2.isf(calls.tests["hwe"][tested], 1), ratios, atol=2e-3)


def test_reads_against_their_twins(shared):
    fish, contig = shared / "silverside", "Mme_chr24:2558528-4558528"
    paths = sorted(fish.glob("M*.bam"))
    reads = uncorrected(paths, regions=f"{contig}:93001-95000", overlaps="twice")
    calls = angsfs.call_variants(reads, caller="lrt", threads=2, memory="2M")
    piles = [naive.bases_by_position(path, contig, 93000, 95000) for path in paths]
    assert len(calls) > 30
    assert np.nanmin(calls.tests["mapq_bias"]) < 1e-3
    for at, position in enumerate(calls.positions):
        rows = np.array([row for pile in piles for row in pile.get(position, ())])
        first, second = (rows[rows[:, 0] == "ACGT".index(base)] for base in calls.alleles[at])
        strands = [np.bincount(own[:, 1], minlength=2) for own in (first, second)]
        expected = [
            stats.fisher_exact(strands).pvalue,
            naive.median_test(first[:, 3], second[:, 3]),
        ]
        is_used = (calls.posteriors[at, :, 1] > 0.5) & calls.depths[at].all(axis=1)
        depths = calls.depths[at, is_used].astype(int)
        expected.append(naive.allele_balance_p(depths) if is_used.any() else np.nan)
        found = [calls.tests[name][at] for name in ("strand_bias", "mapq_bias", "allele_balance")]
        np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_samples_files_are_joined_with_their_strands(planted, tmp_path):
    """Each sample's reads, dealt out to two files."""
    halves = []
    for path in planted[0]:
        lines = path.read_text().splitlines()
        for half in (0, 1):
            halves.append(tmp_path / f"{path.stem}.{half}.sam")
            group = f"@RG\tID:g\tSM:{path.stem}"
            halves[-1].write_text("\n".join([*lines[:2], group, *lines[2 + half :: 2], ""]))
    whole, joined = call(planted), call((halves, planted[1]))
    for name, expected in whole.tests.items():
        np.testing.assert_allclose(joined.tests[name], expected, rtol=1e-4)


def test_the_command(planted, cli, tmp_path):
    table = tmp_path / "groups.txt"
    table.write_text("".join(f"s{n} {'a-b' if n < 6 else 'a+b'}\n" for n in range(12)))
    line = ["call", *planted[0], "--reference", planted[1], "--caller", "lrt", "--qc=off"]
    assert_refused(cli(*line, "--populations", table), "a-b, a+b", "rename")
    assert_refused(cli(*line, "--min-maf", 5), "--min-maf", status=2)
    assert_refused(cli(*line, "--hwe", 0), "--hwe", status=2)
    done = cli(*line, "--all-sites", "--strand-bias", 1e-3, "--report", tmp_path / "r.json")
    assert "5 transitions and 1 transversions; Ts/Tv 5.00" in done.stderr
    assert json.loads((tmp_path / "r.json").read_text())["calls"]["transitions"] == 5
    (tmp_path / "x.vcf").write_text(done.stdout)
    refused = cli("call", tmp_path / "x.vcf", "--mapq-bias", 0.01)
    assert_refused(refused, "--mapq-bias needs reads", status=2)
