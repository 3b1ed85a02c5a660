"""How the command line writes the arguments and functions that a message names."""

from angsfs._messages import Message, Spelling

_NAMES = {
    "regions": "--region",
    "only": "--population",
    "n_samples": "--individuals",
    "client": "--scheduler",
    "output": "-o",
    "outputs": "-o",
    "merge_safs": "`angsfs merge`",
    "recalibrate": "`angsfs recalibrate`",
    "qc.run": "`angsfs qc`",
    "Saf.write": "`angsfs view`",
    "Saf.filter_counts": "`angsfs view --info`",
    "read_sfs.shape": "`angsfs view --shape`",
    "Spectrum.plot": "--plot",
    "paths": "--bam-list",
    "n_sites": "--sites",
    "Dataset.shard": "--shard",
}


def flag_of(name: str) -> str:
    return _NAMES.get(name) or "--" + name.replace("_", "-")


def worded(message: Message, spell: Spelling = flag_of) -> str:
    """An argument that `spell` lacks, and that must be named, gets its native flag."""

    def natively(name: str) -> str:
        flag = flag_of(name)
        return f"the native commands' {flag}" if flag.startswith("-") else flag

    return message.worded(spell, natively)
