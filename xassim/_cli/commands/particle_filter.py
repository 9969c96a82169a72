"""``xassim particle-filter``."""

from typing import Any

import click

from xassim._cli.job import Job
from xassim._cli.options import var_option, with_job
from xassim._particle_filter import fit_particle_filter, particle_filter


@click.command("particle-filter")
@click.argument("satellite")
@click.argument("stations", nargs=-1)
@var_option
@click.option("--particles", type=int, default=400, help="Particles at each pixel.")
@click.option("--seed", type=int, default=0, help="The same seed gives the same result.")
@click.option("--weights", type=click.Choice(["likelihood", "paper"]), default="likelihood", help="How to weigh them.")
@click.option("--estimate", type=click.Choice(["mean", "map"]), default="mean", help="What ghi holds.")
@click.option("--quantile", "quantiles", type=float, multiple=True, help="Also write this quantile; repeatable.")
@click.option("--transition", type=click.Choice(["learned", "tag"]), help="The index's dynamics.  [default: learned]")
@click.option("--mean-clearness", type=float, multiple=True, help="K of TAG; once, or for each month.  [default: fit]")
@click.option("--correlation", type=float, help="Correlation of the index over one hour.  [default: fit]")
@click.option("--discount", type=float, help="Factor on it at a step with an image.  [default: fit]")
@click.option("--bandwidth", type=float, help="Factor on the density's automatic bandwidths.")
@with_job(model=True, state=True)
def command(job: Job, satellite: str, stations: tuple[str, ...], **options: Any) -> None:
    """Irradiance from satellite images, by a particle filter.

    SATELLITE holds albedo, radiance, counts, or a product's irradiance or index; quote a pattern for many files.
    STATIONS are pyranometers to learn from. With --model they are not needed.
    """
    options["mean_clearness"] = options["mean_clearness"] or None
    ds, model = job.open(satellite), job.model()
    measured = job.stations(stations) if stations else None
    if model is None:
        if measured is None:
            raise click.UsageError("There is nothing to learn from; give STATIONS or --model.")
        names = ("transition", "mean_clearness", "correlation", "discount", "bandwidth")
        model = fit_particle_filter(ds, measured, var=options["var"], **{name: options.pop(name) for name in names})
        measured = None
    output = particle_filter(ds, measured, model=model, state=job.state(), return_state=bool(job.save_state), **options)
    result, state = output if job.save_state else (output, None)
    job.write(result, model=model, state=state)
