"""Turn the newest images into irradiance, keeping the model and the filter's state from one run to the next.

    python scheduled_job.py IMAGES.nc STATIONS.nc OUT.nc

The first run fits the model, so give it some days of images. Later runs take only what is new.
"""

import sys
from pathlib import Path

import xarray as xr

import xassim

MODEL, STATE = Path("model.nc"), Path("state.nc")


def save(ds: xr.Dataset, path: Path) -> None:
    """Under another name first, so that a run that is killed leaves the old file whole."""
    temporary = path.with_suffix(".tmp")
    ds.to_netcdf(temporary)
    temporary.replace(path)


def main(images_path: str, stations_path: str, output_path: str) -> None:
    images = xr.load_dataset(images_path)
    if not MODEL.exists():
        save(images.assim.fit_particle_filter(xassim.read_stations(stations_path)), MODEL)
    state = xr.load_dataset(STATE) if STATE.exists() else None
    result, state = images.assim.particle_filter(model=xr.load_dataset(MODEL), state=state, return_state=True)
    save(result, Path(output_path))
    save(state, STATE)  # last, so that a run that fails can simply run again


if __name__ == "__main__":
    main(*sys.argv[1:])
