"""``xassim validate``."""

from pathlib import Path
from typing import Any

import click

from xassim._cli.job import Job
from xassim._cli.oi_options import oi_options
from xassim._cli.options import with_job
from xassim._oi import cross_validate
from xassim._verification.scores import format_table


@click.command("validate")
@oi_options
@click.option("--radius", type=float, default=0.0, help="Withhold also the stations within this many km.")
@click.option(
    "--model", "model_path", type=click.Path(path_type=Path), help="Score this saved model instead of fitting one."
)
@with_job(output=False)
def command(job: Job, satellite: tuple[str, ...], stations: str, **options: Any) -> None:
    """Score the analysis at stations that it did not see.

    Each station is left out in turn. The reference is the satellite, and skill is 1 - rmse / reference_rmse.
    """
    scores = cross_validate(job.open(satellite), job.stations(stations), model=job.model(), **options)
    click.echo(format_table(scores))
    fitted = "these stations in this period" if scores.attrs["fitted_on_same_data"] else "other data"
    click.echo(f"The model was fitted on {fitted}.")
