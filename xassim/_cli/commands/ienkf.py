"""``xassim ienkf``."""

from typing import Any

import click

from xassim._cli.forecasts import forecast_options, open_forecast
from xassim._cli.job import Job
from xassim._cli.options import with_job
from xassim._ienkf import fit_ienkf, ienkf, upscale


@click.command("ienkf")
@click.argument("forecast")
@click.argument("stations", nargs=-1)
@forecast_options
@click.option("--window", default="4h", help="Leave out measurements older than this.")
@click.option("--weights", type=click.Choice(["solved", "paper"]), default="solved", help="How to weigh them.")
@click.option("--using", multiple=True, metavar="NAME", help="A variable whose measurements count; repeatable.")
@click.option("--total", metavar="FILE", help="A measured regional total to scale back to the sites.")
@click.option("--inflation", type=float, help="Factor on the ensemble's spread.  [default: fit]")
@click.option("--static-std", type=float, help="Error that the ensemble lacks.  [default: fit]")
@click.option("--time-scale", help="Time over which a measurement counts, such as 6h or inf.  [default: fit]")
@click.option("--upscale", "regional", is_flag=True, help="Write the regional total instead of the sites.")
@click.option("--quantile", "quantiles", type=float, multiple=True, help="A quantile for --upscale; repeatable.")
@with_job(model=True)
def command(
    job: Job, forecast: str, stations: tuple[str, ...], regional: bool, quantiles: tuple[float, ...], **options: Any
) -> None:
    """Update an ensemble forecast with the latest measurements, and upscale it.

    FORECAST holds one run or many; quote a pattern for many files. Several runs need --cutoff. Without --model each
    run is updated with parameters from its own past, and --save-model writes a fit to the whole record for later runs.
    """
    if quantiles and not regional:
        raise click.UsageError("--quantile is for the regional total; add --upscale.")
    if job.save_model and not (stations or job.model_path):
        raise click.UsageError("There is nothing to fit a model to; give STATIONS.")
    (ds, runs), model = open_forecast(job, forecast), job.model()
    measured, total = (job.stations(paths) if paths else None for paths in (stations, options.pop("total")))
    applied = {name: options.pop(name) for name in ("cutoff", "window", "weights")}
    options["using"] = options["using"] or None
    result = ienkf(ds, measured, model=model, total=total, **applied, **options)
    if job.save_model and model is None and measured is not None:
        model = fit_ienkf(ds, measured, **options)
    if regional:
        result = upscale(result, quantiles=quantiles) if quantiles else upscale(result)
    job.write(result, dim=runs, model=model)
