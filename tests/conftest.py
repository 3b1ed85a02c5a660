import contextlib
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

import angsfs
from angsfs._kernels import BACKEND, native
from angsfs._messages import Message
from angsfs.cli import commands

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _local_cram_references(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("REF_PATH", str(tmp_path_factory.getbasetemp()))


@pytest.fixture(autouse=True)
def _messages_keep_their_arguments(monkeypatch):
    """An f-string would leave Python's spelling of an argument in a command's message."""

    def refuse(message, layout):
        if sys._getframe(1).f_globals["__name__"].startswith("angsfs."):
            assert not message.options, f"join this with +: {message!s}"
        return format(str(message), layout)

    monkeypatch.setattr(Message, "__format__", refuse)


@pytest.fixture
def rng():
    return np.random.default_rng(20120724)


@pytest.fixture(params=angsfs.backends())
def backend(request):
    native.select_backend(request.param)
    yield request.param
    native.select_backend(BACKEND)


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{folder} is absent")
    return folder


@pytest.fixture(scope="session")
def cohort(tmp_path_factory):
    """Four samples whose BAM files have many blocks each. Tests copy what they damage."""
    return angsfs.simulate_reads(tmp_path_factory.mktemp("cohort"), 4, 60_000, depth=5, seed=3)


@pytest.fixture(scope="session")
def cohort_saf(cohort):
    """Of the reads as they are."""
    return angsfs.compute_saf(angsfs.Alignments(cohort.bams, cohort.ancestral, qc="off"))


@pytest.fixture(scope="session")
def corrected_saf(cohort):
    return angsfs.compute_saf(angsfs.Alignments(cohort.bams, cohort.ancestral))


@pytest.fixture
def cli(capfd):
    """The command line in this process, which is quicker than `helpers.run`."""

    def call(*arguments, cwd="."):
        capfd.readouterr()
        with contextlib.chdir(cwd):
            status = commands.run(list(map(str, arguments)))
        out, err = capfd.readouterr()
        return SimpleNamespace(returncode=status, stdout=out, stderr=err)

    return call


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "scheduler_port": 0}
    with (
        # With no address, an old Dask takes port 8787, which another test's cluster may have.
        LocalCluster(**options, processes=True, dashboard_address="127.0.0.1:0") as local,
        Client(local) as own,
    ):
        yield own
