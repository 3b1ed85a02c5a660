"""angsfs merge"""

import click

from angsfs.cli import options
from angsfs.cli.job import start_job
from angsfs.saf.files.merge import merge_safs


@click.command("merge", no_args_is_help=True)
@click.argument("safs", nargs=-1, required=True, metavar="SAF...")
@click.option("-o", "--output", required=True, metavar="FILE", help="NAME.safz")
@options.quiet
def command(safs: tuple[str, ...], output: str, quiet: bool) -> None:
    """Join the shards of a SAF, in any order.

    SAFs of the same samples and options on different sites, such as one for each chromosome, can
    be joined too.

    \b
    angsfs merge pop.shard*.safz -o pop.safz
    """
    with start_job(quiet) as job:
        job.reads(safs)
        job.will_write(output)
        merge_safs(safs, output)
