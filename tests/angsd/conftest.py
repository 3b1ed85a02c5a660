import pytest

CONTIG = "Mme_chr24:2558528-4558528"


@pytest.fixture
def angsd(shared, cli, tmp_path, monkeypatch):
    """Runs a line on a population's reads, and gives the prefix of its files."""
    monkeypatch.chdir(shared / "silverside")

    def call(population, line, region="400001-410000"):
        words = f"-b {population}.txt -minMapQ 20 -minQ 20 -r {CONTIG}:{region} {line}".split()
        result = cli("angsd", *words, "-out", tmp_path / "o")
        assert result.returncode == 0, result.stderr
        return tmp_path / "o"

    return call
