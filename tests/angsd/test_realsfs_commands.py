"""angsfs realSFS and angsfs thetaStat, and the files that they share with ANGSD's programs."""

import gzip
import itertools
import re
import struct
from pathlib import Path

import numpy as np
import pytest
from helpers import certain_saf, saf_of, uncorrected
from numpy.testing import assert_allclose, assert_array_equal

import angsfs
from angsfs._io import bgzf
from angsfs.angsd.thetas import windows
from angsfs.cli import commands
from angsfs.saf.block import Block, Header
from angsfs.saf.saf import sites_of as sites_of_saf

CONTIGS = ("c2", "c%d", "c1")  # not in the order of their names
SIZES = {"a": 4, "b": 3, "c": 2}
PRINTED = 1e-6  # numbers have six decimals


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(line, status=0):
        found = commands.run(line.split())
        out, call.errors = capsys.readouterr()
        assert found == status, call.errors
        return out

    return call


class Population:
    def __init__(self, folder, name, frequencies, rng):
        keys = np.array([c << 40 | p for c in range(3) for p in range(30, 430)])
        kept = np.flatnonzero((rng.random(len(keys)) < 0.9) & (keys % 2**40 // 100 != 2))
        genotypes = rng.binomial(2, frequencies[kept, None], (len(kept), SIZES[name]))
        chances = np.array([0.01, 0.5, 0.99])
        reads = rng.binomial(3, chances[genotypes])[..., None]
        likelihoods = chances**reads * (1 - chances) ** (3 - reads)
        (block,) = sites_of_saf(angsfs.compute_saf(likelihoods.astype(np.float32))).held()
        block = Block(keys[kept], block.bands)
        blocks = [block.take(slice(at, at + 250)) for at in range(0, len(block), 250)]
        header = Header(name, 2 * SIZES[name], True, CONTIGS)
        saf = saf_of(header, blocks)
        self.idx, self.safz = f"{folder}/{name}.saf.idx", f"{folder}/{name}.safz"
        saf.write(self.idx)
        saf.write(self.safz)
        self.saf = angsfs.read_saf(self.idx)
        places = zip(self.saf.contig_indices, self.saf.positions, strict=True)
        self.sites = {
            (CONTIGS[c], p + 1): row
            for (c, p), row in zip(places, self.saf.to_dense(), strict=True)
        }


@pytest.fixture(scope="module")
def pops(tmp_path_factory):
    rng, folder = np.random.default_rng(5), tmp_path_factory.mktemp("safs")
    frequencies = rng.beta(0.5, 1, 1200) * (rng.random(1200) < 0.4)
    return [Population(folder, name, frequencies, rng) for name in SIZES]


def spectra(text):
    assert re.fullmatch(r"((\d+\.\d{6} )+\n)+", text)
    return np.array([line.split() for line in text.splitlines()], float)


def table(text, n_labels, skip=0):
    rows = [line.split("\t") for line in text.splitlines()[skip:]]
    return [tuple(row[:n_labels]) for row in rows], np.array([r[n_labels:] for r in rows], float)


def labels(places):
    return [(contig, str(position)) for contig, position in places]


def write_prior(name, counts):
    Path(name).write_text(" ".join(map(str, counts.ravel())) + "\n")
    return counts


# Twins of the two formats. A contig is (name, positions from 0, columns).


def counted(name):
    return struct.pack("<Q", len(name)) + name.encode()


def write_sites(prefix, contigs, m=None, n_populations=2):
    """As ANGSD does, with contigs that start inside a member. With `m`, of thetas."""
    data = b"thetav2\0" if m else b"fstv1\0\0\0"
    index = data + (b"" if m else struct.pack("<Q", n_populations) + counted("x") * n_populations)
    places = []
    for name, positions, columns in contigs:
        lead = counted(name) + struct.pack("<Q", len(positions))
        lead += struct.pack("<i", m) if m else b""
        places.append((lead, len(data)))
        data += (lead if m else b"") + np.asarray(positions, "<i4").tobytes()
        data += np.asarray(columns, "<f4" if m else "<f8").tobytes()
    members = [bgzf.compress(data[at : at + 1000]) for at in range(0, len(data), 1000)]
    for lead, at in places:
        index += lead + struct.pack("<q", sum(map(len, members[: at // 1000])) << 16 | at % 1000)
    stem = f"{prefix}.{'thetas' if m else 'fst'}"
    Path(f"{stem}.idx").write_bytes(index)
    Path(f"{stem}.gz").write_bytes(b"".join(members) + bgzf.END_OF_FILE)


def read_sites(stem, head, m=None, n_columns=5):
    index, data = Path(f"{stem}.idx").read_bytes(), Path(f"{stem}.gz").read_bytes()
    assert index.startswith(head)
    assert gzip.decompress(data)[:8] == head[:8]
    index, sites = index[len(head) :], {}
    while index:
        (size,) = struct.unpack_from("<Q", index)
        form = f"<Q{size}sQ{'i' if m else ''}q"
        _, name, n, *rest, offset = struct.unpack_from(form, index)
        record, index = index[: struct.calcsize(form) - 8], index[struct.calcsize(form) :]
        content = gzip.decompress(data[offset >> 16 :])[offset & 0xFFFF :]
        if m:
            assert (rest, content[: len(record)]) == ([m], record)
            content = content[len(record) :]
        values = np.frombuffer(content, "<f4" if m else "<f8", n * n_columns, 4 * n)
        for p, row in zip(np.frombuffer(content, "<i4", n), values.reshape(-1, n).T, strict=True):
            sites[name.decode(), p + 1] = row
    return sites


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("realSFS x -win 5", "-win is not supported"),
        ("realSFS x --fold 1", "--fold is not supported"),
        ("realSFS x -fold 2", "-fold 2"),
        ("realSFS x -fold", "-fold needs a value"),
        ("realSFS x -sfs -fold 1", "-sfs needs a value"),
        ("realSFS x -P 1 -CORES 1", "-CORES is given twice"),
        ("realSFS x -nSites 1e6", "-nSites"),
        ("realSFS x -maxIter 0", "-maxIter"),
        ("realSFS x -resample_chr 1", "-resample_chr"),
        ("realSFS {a} -tole nan", "-tole"),
        ("realSFS {a} -estimator smooth -tole 1", "-tole"),
        ("realSFS a b c d fifth", "fifth"),
        ("realSFS bins x y", "bins"),
        ("realSFS print x -oldout 1", "-oldout"),
        ("realSFS cat x y", "-outnames"),
        ("realSFS saf2theta x -outname o", "-sfs"),
        ("realSFS fst stats3 x", "stats3"),
        ("realSFS fst index x -sfs s -fstout o", "too few"),
        ("realSFS fst index x y z -sfs s -fstout o", "each pair"),
        ("realSFS fst index x y -sfs s -fstout o -whichFst 2", "-whichFst 2"),
        ("realSFS fst stats2 x", "-win"),
        ("realSFS fst stats2 x -win 2000", "-win needs -step"),
        ("thetaStat make_bed x", "make_bed"),
        ("thetaStat do_stat x -win 5", "-step"),
        ("thetaStat do_stat x -win 5 -step 5 -type 3", "-type 3"),
        ("thetaStat do_stat x -fold 1", "-fold"),
    ],
)
def test_refused_by_name(run, pops, line, word):
    assert not run(line.format(a=pops[0].idx), 2)
    assert word in run.errors
    assert not list(Path().iterdir())


def test_help(run):
    assert "-resample_chr 0|1" in run("realSFS --help")
    assert "-whichFst" in run("realSFS fst index -h")
    assert not run("thetaStat do_stat", 2)
    assert "-outnames" in run.errors
    assert "do_stat" in run("thetaStat -h")


@pytest.mark.parametrize(("n", "fold"), [(1, 0), (1, 1), (2, 1), (3, 0)])
def test_spectrum_is_the_native_maximum(run, pops, n, fold):
    found = spectra(run(f"realSFS {' '.join(p.idx for p in pops[:n])} -FOLD {fold} -p 1"))
    expected = angsfs.estimate_sfs([p.saf for p in pops[:n]], estimator="ml", fold=bool(fold))
    assert_allclose(found, [expected.counts.ravel()], rtol=0, atol=PRINTED)


def test_smooth_estimate_of_a_region_of_a_safz(run, pops):
    found = spectra(run(f"realSFS -r c1:1-400 {pops[0].safz} -estimator smooth"))
    expected = angsfs.estimate_sfs(angsfs.read_saf(pops[0].safz, regions="c1:1-400"))
    assert_allclose(found, [expected.counts], rtol=0, atol=PRINTED)


def test_start_limit_and_tolerance(run, pops):
    a, b, _ = pops

    def score(flags, status=0):
        counts = spectra(run(f"realSFS {a.idx} {b.idx} {flags}", status))[0]
        return angsfs.log_likelihood(counts, a.saf, b.saf)

    best = score("-maxIter 100 -tole 1e-10 -seed -1")
    write_prior("start", np.eye(1, 63, 30))
    for flags in ("-m 0", "-seed 4", "-sfs start"):
        assert score(flags) == pytest.approx(best, abs=0.1)
    loose = [score(f"-tole 1000 {flags}") for flags in ("", "-seed 4", "-sfs start")]
    assert max(loose) < best - 0.1
    assert len(set(loose)) == 3
    assert score("-m 0 -maxIter 1", status=3) < best
    assert "-maxIter" in run.errors
    assert not run(f"realSFS {a.idx} -sfs start", 1)
    assert "63 bins" in run.errors


@pytest.fixture
def certain(run, rng):
    sites = {(c, p): int(rng.integers(3)) for c in CONTIGS for p in range(100)}
    certain_saf("x", CONTIGS, sites, 70).write("x.safz")
    return np.eye(3)[list(sites.values())]


@pytest.mark.parametrize("length", [70, 110, 150])
def test_runs_of_sites(run, certain, length):
    expected = np.add.reduceat(certain, range(0, 300, length))
    assert_allclose(spectra(run(f"realSFS x.safz -nSites {length}")), expected, atol=0.05)


def test_bootstrap_of_sites(run, certain):
    found = spectra(run("realSFS x.safz -bootstrap 200"))
    assert_allclose(found.sum(axis=1), np.full(200, 300), rtol=0, atol=3 * PRINTED)
    deviations = np.sqrt(300) * certain.std(axis=0)
    assert (abs(found.mean(axis=0) - certain.sum(axis=0)) < 4 * deviations / np.sqrt(200)).all()
    assert_allclose(found.std(axis=0), deviations, rtol=0.2)  # four standard errors
    assert_array_equal(spectra(run("realSFS x.safz -bootstrap 2 -P 1")), found[:2])
    assert not np.allclose(spectra(run("realSFS x.safz -bootstrap 2 -seed 2")), found[:2], atol=1)


def test_bootstrap_of_contigs(run, certain):
    found = spectra(run("realSFS x.safz -bootstrap 10 -resample_chr 1"))
    by_contig = certain.reshape(3, 100, 3).sum(axis=1)
    possible = np.array([sum(draw) for draw in itertools.product(by_contig, repeat=3)])
    assert abs(found[:, None] - possible).max(axis=2).min(axis=1).max() < 0.05
    assert len(np.unique(found.round(), axis=0)) > 2
    run("realSFS x.safz -bootstrap 2 -resample_chr 1 -r c1", 1)
    assert "one contig" in run.errors


def test_print(run, pops):
    a, b, _ = pops
    for line, places, members in [
        (a.idx, list(a.sites), [a]),
        (f"{a.idx} {b.idx}", [s for s in a.sites if s in b.sites], [a, b]),
        (f"{a.idx} -r c1:40-90", [s for s in a.sites if s[0] == "c1" and 40 <= s[1] <= 90], [a]),
    ]:
        found, values = table(run(f"realSFS print {line}"), 2)
        assert found == labels(places)
        expected = [np.concatenate([p.sites[site] for p in members]) for site in places]
        assert_allclose(np.exp(values), expected, rtol=PRINTED)


def test_cat(run, pops):
    for number, region in enumerate(["c2:1-150", "c2:151-", "c%d", "c1"]):
        angsfs.read_saf(pops[0].safz, regions=region).write(f"{number}.safz")
    angsfs.read_saf("3.safz").write("3.saf.idx")
    Path("list").write_text("2.safz\n3.saf.idx\n")
    run("realSFS cat 0.safz 1.safz -b list -outnames all")
    found, expected = (table(run(f"realSFS print {x}"), 2) for x in ("all.saf.idx", pops[0].safz))
    assert found[0] == expected[0]
    assert_allclose(found[1], expected[1], rtol=PRINTED, atol=2 * PRINTED)
    for parts in ("1.safz 0.safz", "0.safz 0.safz", "0.safz 2.safz 1.safz"):
        run(f"realSFS cat {parts} -outnames bad", 1)
        assert "does not follow on" in run.errors
    run(f"realSFS cat 0.safz {pops[1].idx} -outnames bad", 1)
    assert "8 and 6 chromosomes" in run.errors
    run("realSFS cat all.saf.idx -outnames all", 2)
    assert not list(Path().glob("*bad*"))


def test_folding_an_unfolded_prior_is_noted(run, pops):
    write_prior("s", np.arange(9, 0, -1.0))
    run(f"realSFS saf2theta {pops[0].idx} -sfs s -outname o -fold 1")
    assert "an unfolded spectrum is folded first" in run.errors


def test_fst_stats_take_threads(run, pops):
    write_prior("s", np.ones((9, 7)))
    run(f"realSFS fst index {pops[0].idx} {pops[1].idx} -sfs s -fstout o")
    for line in ("stats o.fst.idx", "stats2 o.fst.idx -win 50 -step 50"):
        assert run(f"realSFS fst {line} -P 4") == run(f"realSFS fst {line}")


def test_a_region_may_start_at_0(run, pops):
    line = f"realSFS print {pops[0].idx} -r c1:"
    assert run(f"{line}0-50") == run(f"{line}1-50") != ""


@pytest.mark.parametrize("flag", ["", "-fold 1", "implied"])
def test_saf2theta(run, pops, flag):
    m, k = 8, np.arange(9)
    prior = write_prior("s", 1 / (k + 0.1) * (k <= (4 if flag else 8)))
    run(f"realSFS saf2theta {pops[0].idx} -sfs s -outname o {flag.replace('implied', '')}")
    assert ("implied" in run.errors) == (flag == "implied")
    assert "folded first" not in run.errors
    found = read_sites("o.thetas", b"thetav2\0", m)
    assert list(found) == list(pops[0].sites)
    h = np.array(list(pops[0].sites.values()))
    posterior = prior * (h + h[:, ::-1] if flag else h)
    posterior /= posterior.sum(axis=1, keepdims=True)
    k = k[1:-1]
    weights = np.array([k * 0 + 1 / (1 / k).sum(), k * (m - k) / 28, k == 1, k * k / 28, k / 7])
    weights[2:] *= not flag
    assert_allclose(np.exp(list(found.values())), posterior[:, 1:-1] @ weights.T, rtol=1e-5)


def naive_fst_terms(m1, m2, which):
    p, q = np.arange(m1 + 1)[:, None] / m1, np.arange(m2 + 1) / m2
    d = (p - q) ** 2
    if which:
        return d - p * (1 - p) / (m1 - 1) - q * (1 - q) / (m2 - 1), p * (1 - q) + q * (1 - p)
    n1, n2 = m1 // 2, m2 // 2
    h = (2 * n1 * p * (1 - p) + 2 * n2 * q * (1 - q)) / (4 * n1 * n2 * (n1 + n2 - 1))
    return d - (n1 + n2) * h, d + (4 * n1 * n2 - n1 - n2) * h


@pytest.mark.parametrize(("n", "which", "fold"), [(2, 0, 0), (2, 1, 1), (3, 1, 0)])
def test_fst_index(run, pops, rng, n, which, fold):
    places = [s for s in pops[0].sites if all(s in p.sites for p in pops[:n])]
    line, expected = " ".join(p.idx for p in pops[:n]), []
    for number, pair in enumerate(itertools.combinations(pops[:n], 2)):
        x, y = (np.array([p.sites[s] for s in places]) for p in pair)
        prior = write_prior(f"s{number}", rng.random((x.shape[1], y.shape[1])))
        line += f" -sfs s{number}"
        posterior = x[:, :, None] * y[:, None] * (prior + fold * prior[::-1, ::-1])
        for term in naive_fst_terms(x.shape[1] - 1, y.shape[1] - 1, which):
            expected.append((posterior * term).sum(axis=(1, 2)) / posterior.sum(axis=(1, 2)))
    run(f"realSFS fst index {line} -fstout o -fold {fold}" + " -whichFst 1" * which)
    assert run.errors.count("differs from ANGSD's") == 1 - which
    head = b"fstv1\0\0\0" + struct.pack("<Q", n) + b"".join(counted(p.idx) for p in pops[:n])
    found = read_sites("o.fst", head, n_columns=len(expected))
    assert list(found) == places
    assert_allclose(list(found.values()), np.transpose(expected), rtol=0, atol=PRINTED)
    printed, values = table(run("realSFS fst print o.fst.idx"), 2)
    assert printed == labels(sorted(places))
    assert_allclose(values, [found[site] for site in sorted(places)], rtol=0, atol=PRINTED)


def test_reynolds_is_0_within_one_population(run, rng):
    frequencies = rng.uniform(0.1, 0.9, (20_000, 1))
    for name, n in (("x", 5), ("y", 3)):
        genotypes = rng.binomial(2, frequencies, (20_000, n))
        angsfs.compute_saf(np.eye(3, dtype=np.float32)[genotypes]).write(f"{name}.saf.idx")
    write_prior("s", np.ones(77))
    run("realSFS fst index x.saf.idx y.saf.idx -sfs s -fstout o")
    assert abs(float(run("realSFS fst stats o.fst.idx").split()[1])) < 0.01


def naive_starts(positions, size, step, kind):
    start = [step * (positions[0] // step + 1), positions[0], 1][kind]
    yield start
    while (start := start + step) + size <= positions[-1]:
        yield start


@pytest.fixture
def gappy(rng, monkeypatch):
    """Positions from 1, by contig."""
    monkeypatch.setattr(windows, "_AT_ONCE", 7)
    positions = np.r_[np.flatnonzero(rng.random(150) < 0.7) + 60, 300:401]
    return {"z": positions, "short": np.arange(21, 45), "a%": positions[30:]}


@pytest.mark.parametrize("kind", [0, 1, 2])
@pytest.mark.parametrize(("size", "step"), [(40, 20), (9, 13)])
def test_theta_windows(run, gappy, rng, size, step, kind):
    logs = {name: np.float32(np.log(rng.random((5, len(at))))) for name, at in gappy.items()}
    write_sites("t", [(name, at - 1, logs[name]) for name, at in gappy.items()], m=10)
    run(f"thetaStat do_stat t.thetas.idx -win {size} -step {step} -type {kind}")
    found, values = table(Path("t.thetas.idx.pestPG").read_text(), 3, skip=1)
    places, expected = [], []
    for name, at in sorted(gappy.items()):
        for start in naive_starts(at, size, step, kind):
            if (end := start + size) <= at[-1]:
                i, j = (at < start).sum(), (at < end).sum()
                place = f"({i},{j})({at[i]},{at[j]})({start},{end})"
                places.append((place, name, str(start + size // 2)))
                expected.append([*np.exp(logs[name][:, i:j], dtype=float).sum(axis=1), j - i])
    assert found == places
    assert_allclose(values[:, [0, 1, 2, 3, 4, 10]], expected, rtol=0, atol=PRINTED)


@pytest.mark.parametrize("kind", [0, 1, 2])
@pytest.mark.parametrize("n", [2, 3])
def test_fst_windows_and_totals(run, gappy, rng, n, kind):
    terms = {
        name: rng.random((n * (n - 1), len(at))) + np.arange(n * (n - 1))[:, None] % 2
        for name, at in gappy.items()
    }
    terms["z"][:, 5] = 0
    write_sites("f", [(name, at - 1, terms[name]) for name, at in gappy.items()], n_populations=n)

    def weighted(columns):
        fst = columns[::2].sum(axis=1) / columns[1::2].sum(axis=1)
        t = -np.log(1 - fst)
        return [*fst, *(t.sum() / 2 - t[::-1])] if n == 3 else list(fst)

    text = run(f"realSFS fst stats2 f.fst.idx -win 40 -step 20 -type {kind}")
    names = "Fst01" if n == 2 else "Fst01 Fst02 Fst12 PBS0 PBS1 PBS2"
    assert text.splitlines()[0].split("\t") == f"region chr midPos Nsites {names}".split()
    places, expected = [], []
    for name, at in sorted(gappy.items()):
        for start in naive_starts(at, 40, 20, kind):
            if len(inside := np.flatnonzero((at >= start) & (at < start + 40))):
                i, j = inside[[0, -1]]
                place = f"({i},{j})({at[i]},{at[j]})({start},{start + 40})"
                places.append((place, name, str(start + 20), str(len(inside))))
                expected.append(weighted(terms[name][:, inside]))
    found, values = table(text, 4, skip=1)
    assert found == places
    assert_allclose(values, expected, rtol=0, atol=PRINTED)

    whole = np.hstack(list(terms.values()))
    whole = whole[:, whole[1] != 0]
    means, totals = (whole[::2] / whole[1::2]).mean(axis=1), weighted(whole)
    lines = [f"{mean:f}\t{fst:f}" for mean, fst in zip(means, totals, strict=False)]
    lines += [f"pbs.pop{at + 1}\t{pbs:f}" for at, pbs in enumerate(totals[3:])]
    assert run("realSFS fst stats f.fst.idx").splitlines() == lines


@pytest.mark.parametrize("fold", [0, 1])
def test_whole_contigs_are_as_native(run, pops, fold):
    prior = write_prior("s", 1 / (np.arange(9) + 0.1))
    run(f"realSFS saf2theta {pops[0].idx} -sfs s -outname o -fold {fold}")
    run("thetaStat do_stat o.thetas.idx -outnames w -r c2")
    ((_, contig, _),), (found,) = table(Path("w.pestPG").read_text(), 3, skip=1)
    tied = np.ravel(prior) + fold * np.ravel(prior)[::-1]  # as realSFS folds
    native = angsfs.statistics(pops[0].saf, sfs=tied, per="contig", genome_prior=True, exact=True)
    for name in native.keys() - {"contig", "sites", "theta_w", "pi", "tajima_d"} if fold else ():
        native[name] = np.full(len(native[name]), np.nan)
    thetas = ("theta_w", "pi", "theta_fl", "theta_h", "theta_l")
    others = ("tajima_d", "fu_li_f", "fu_li_d", "fay_wu_h", "zeng_e", "sites")
    expected = [native[x] * native["sites"] for x in thetas] + [native[x] for x in others]
    assert contig == native["contig"][0]
    assert_allclose(found, np.array(expected)[:, 0], rtol=PRINTED, atol=2 * PRINTED)
    assert np.isnan(found).sum() == 7 * fold

    places, values = table(run("thetaStat print o.thetas.idx"), 2, skip=1)
    stored = read_sites("o.thetas", b"thetav2\0", 8)
    assert places == labels(sorted(stored))
    expected = np.array([stored[site] for site in sorted(stored)])
    expected[:, 2:] *= np.nan if fold else 1
    assert_allclose(values, expected, rtol=0, atol=PRINTED)
    assert not run("thetaStat print o.thetas.idx -r c3", 1)


@pytest.mark.parametrize("m", [10, None])
def test_damaged_files(run, rng, m):
    contigs = [(name, np.arange(40), rng.random((5 if m else 2, 40))) for name in "pq"]
    write_sites("t", contigs, m)
    stem = "t.thetas" if m else "t.fst"
    line = f"thetaStat do_stat {stem}.idx" if m else f"realSFS fst stats {stem}.idx"
    index, data = Path(f"{stem}.idx"), Path(f"{stem}.gz")
    good = {path: path.read_bytes() for path in (index, data)}

    def refused(path, content):
        path.write_bytes(content)
        assert not run(line, 1)
        assert re.fullmatch(rf"angsfs: error: {stem}\.\w+: .*; .*\n", run.errors)
        assert len(list(Path().iterdir())) == 2
        path.write_bytes(good[path])

    for size in range(len(good[index])):
        refused(index, good[index][:size])
    for at in set(range(len(good[index]))) - set(() if m else (24, 33)):  # populations' names
        refused(index, good[index][:at] + b"\xff" + good[index][at + 1 :])
    for at in range(30, len(good[data]) - 30, 199):
        refused(data, good[data][:at])
        refused(data, good[data][:at] + bytes([good[data][at] ^ 1]) + good[data][at + 1 :])
    refused(data, gzip.compress(gzip.decompress(good[data])))
    run(line)


def test_failure_keeps_the_old_files(run, pops):
    write_prior("s", np.ones(9))
    angsfs.read_saf(pops[0].idx).write("x.saf.idx")
    run("realSFS saf2theta x.saf.idx -sfs s -outname o")
    Path("x.saf.gz").write_bytes(Path("x.saf.gz").read_bytes()[:-500])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    run("realSFS saf2theta x.saf.idx -sfs s -outname o", 1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_windows_of_real_data_are_as_angsds(run, shared):
    fish, theirs = shared / "silverside", shared / "angsd" / "whole"
    for name in ("JIGA", "PANY"):
        paths = [fish / line for line in (fish / f"{name}.txt").read_text().split()]
        region = "Mme_chr24:2558528-4558528:1-160000"
        reads = uncorrected(paths, fish / "outgroup.fa", overlaps="twice", regions=region)
        angsfs.compute_saf(reads, keep_triallelic=True).write(f"{name}.safz")
    Path("theirs").symlink_to(theirs)
    placement = "-win 50000 -step 50000 -type 2"
    run("realSFS saf2theta PANY.safz -sfs theirs/PANY.sfs -outname o")
    run(f"thetaStat do_stat o.thetas.idx {placement} -outnames o")
    texts = [path.read_text() for path in (Path("o.pestPG"), theirs / "PANY.windows.pestPG")]
    assert texts[0].splitlines()[0] == texts[1].splitlines()[0]
    found, expected = (table(text, 3, skip=1) for text in texts)
    assert found[0] == expected[0][:3]
    same = [*range(8), 10]  # all but H and E
    assert_allclose(found[1][:, same], expected[1][:3, same], rtol=1e-3)

    run("realSFS fst index JIGA.safz PANY.safz -sfs theirs/JIGA-PANY.sfs -whichFst 1 -fstout o")
    found = table(run(f"realSFS fst stats2 o.fst.idx {placement}"), 3, skip=1)
    expected = table((theirs / "JIGA-PANY.fst.tsv").read_text(), 3, skip=1)
    assert found[0] == expected[0][:3]
    assert_array_equal(found[1][:, 0], expected[1][:3, 0] - 1)  # which realSFS overcounts
    assert_allclose(found[1][:, 1], expected[1][:3, 1], rtol=1e-3)
