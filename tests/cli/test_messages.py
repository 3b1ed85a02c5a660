"""Python is told of arguments, and the command line of flags."""

import pickle

import numpy as np
import pytest
from helpers import assert_refused, read, write_sam

import angsfs
from angsfs._messages import joined, option, phrase
from angsfs.cli.job import worded


def test_one_fault_in_both_wordings(cohort, cli):
    with pytest.raises(angsfs.InputError, match=r"lower `min_mapq`$") as caught:
        angsfs.estimate_sfs(angsfs.Alignments(cohort.bams, min_mapq=61))
    assert caught.value.options == ("min_mapq",)
    assert_refused(cli("sfs", *cohort.bams, "--min-mapq", 61), "lower --min-mapq")


def test_an_error_keeps_its_arguments_through_a_pickle():
    error = pickle.loads(pickle.dumps(angsfs.InputError("a.bam: " + phrase("raise {memory}"))))
    assert (str(error), worded(error.message)) == ("a.bam: raise `memory`", "a.bam: raise --memory")


def test_a_users_text_is_never_respelled():
    message = "`memory` {regions}.bam: " + phrase("check {regions}")
    assert worded(message) == "`memory` {regions}.bam: check --region"


def test_a_front_end_leaves_out_a_way_that_it_lacks():
    message = phrase("raise {memory}", "give {mask}")
    assert message == "raise `memory`, or give `mask`"
    assert worded(message, {"mask": "-mask"}.get) == "give -mask"
    assert worded(joined(" and ", map(option, ["only", "fold"]))) == "--population and --fold"


def test_reads_in_place_of_an_array_are_sent_to_the_right_function(cohort):
    with pytest.raises((TypeError, angsfs.InputError), match="call_variants"):
        angsfs.genotype_posteriors(angsfs.Alignments(cohort.bams), np.ones(9))


def test_one_read_is_too_few_to_judge(tmp_path, cli):
    sam = write_sam(tmp_path / "a.sam", {"c": "ACGT"}, [read(0, "AC")])
    result = cli("saf", sam, "-o", tmp_path / "a.safz")
    assert result.returncode == 0
    assert result.stderr.startswith("angsfs: qc: There are too few bases to judge")
