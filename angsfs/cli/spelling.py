"""How the command line writes the arguments and functions that a message names."""

_NAMES = {
    "regions": "--region",
    "only": "--population",
    "n_samples": "--individuals",
    "client": "--scheduler",
    "output": "-o",
    "merge_safs": "`angsfs merge`",
    "recalibrate": "`angsfs recalibrate`",
    "Saf.write": "`angsfs view`",
    "Saf.filter_counts": "`angsfs view --info`",
    "read_sfs(shape=...)": "`angsfs view --shape`",
    "Spectrum.plot": "--plot",
    "Alignments": "`angsfs sfs`",
    "Dataset.shard": "--shard",
}


def flag_of(name: str) -> str:
    return _NAMES.get(name) or "--" + name.replace("_", "-")
