"""Clear-sky irradiance and the two indices, for datasets."""

import numpy as np
import xarray as xr

from xassim._data.blocks import Where, map_blocks
from xassim._data.errors import InputError, check_choice, warn
from xassim._data.fields import Field, read_field, read_time_axis
from xassim._data.grids import Grid, find_coordinate
from xassim._data.stations import read_observations
from xassim._data.times import Times
from xassim._data.variables import cf_attributes, numeric_variables, quantity_of
from xassim._solar.measurements import check_daylight, check_interval
from xassim._solar.pv import power_index
from xassim._solar.sky import SKY_MODELS, SkyModel, index_of, sky, solar_zenith

_CHECKED_POINTS = 100


def clearsky(ds: xr.Dataset, *, var: str | None = None, clearsky_model: SkyModel = "ineichen") -> xr.Dataset:
    """Clear-sky and extraterrestrial irradiance at the times and places of a field or of stations.

    Parameters
    ----------
    ds : xarray.Dataset
        Anything with times and positions. Its values are not read. Altitudes that it lacks come from pvlib's map.
    var : str, optional
        The variable whose layout, chunks and precision the result takes; by default the irradiance or the largest.
    clearsky_model : {"ineichen", "simplified_solis", "haurwitz"}
        The pvlib model. Ineichen's uses pvlib's monthly map of Linke turbidity.

    Returns
    -------
    xarray.Dataset
        ``ghi_clear`` and ``ghi_extra`` in W m-2, averaged over each interval where there are time bounds, and
        ``solar_zenith`` in degrees at its middle. Lazy if the input is.
    """
    check_choice("clearsky_model", clearsky_model, SKY_MODELS)
    field = read_field(*_template(ds, var), repeats=True, values=False)
    outputs = dict.fromkeys(("ghi_clear", "ghi_extra", "solar_zenith"), (field.dims, field.data.dtype))
    shared = (field.times, field.grid, clearsky_model)
    variables = map_blocks(_sky_block, shared, field.data, along=field.dims, outputs=outputs)
    return field.result(described(variables), "clear-sky irradiance", clearsky_model=clearsky_model)


def clearsky_index(ds: xr.Dataset, *, var: str | None = None, clearsky_model: SkyModel = "ineichen") -> xr.Dataset:
    """Irradiance over clear-sky irradiance.

    Parameters
    ----------
    ds : xarray.Dataset
        A field or stations with irradiance. If it has a variable ``ghi_clear``, that is the clear sky. PV systems
        with ``power`` give the horizontal index that their power implies.
    var : str, optional
        The irradiance, if its name or standard name does not give it away.
    clearsky_model : {"ineichen", "simplified_solis", "haurwitz"}
        The pvlib model.

    Returns
    -------
    xarray.Dataset
        ``clearsky_index``: not capped, since cloud enhancement is real, and NaN with the sun below 3 degrees.
    """
    check_choice("clearsky_model", clearsky_model, SKY_MODELS)
    field = read_field(ds, var, ("ghi", "power"), repeats=True)
    if field.quantity == "power":
        return _index_of_power(ds, field.name)
    _check_irradiance(field)
    own = own_clear_sky(field)
    variables = _index(field, "clearsky_index", None if own else clearsky_model, own)
    return field.result(variables, "clear-sky index", clearsky_model="ghi_clear" if own else clearsky_model)


def clearness_index(ds: xr.Dataset, *, var: str | None = None) -> xr.Dataset:
    """Irradiance over extraterrestrial horizontal irradiance.

    Parameters
    ----------
    ds : xarray.Dataset
        A field or stations with irradiance.
    var : str, optional
        The irradiance, if its name or standard name does not give it away.

    Returns
    -------
    xarray.Dataset
        ``clearness_index``, NaN with the sun below 3 degrees.
    """
    field = read_field(ds, var, ("ghi",), repeats=True)
    _check_irradiance(field)
    return field.result(_index(field, "clearness_index", None, []), "clearness index")


def own_clear_sky(field: Field) -> list[xr.Variable]:
    """The user's own ``ghi_clear`` in a list, which is empty if there is none."""
    return [field.companion("ghi_clear", "ghi_clear")] if "ghi_clear" in field.source.variables else []


def described(variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Variables named after their quantities, with their CF attributes."""
    return {name: xr.Variable(v.dims, v.data, cf_attributes(name)) for name, v in variables.items()}


def _index_of_power(ds: xr.Dataset, var: str) -> xr.Dataset:
    field = read_field(ds, var)
    index = xr.Variable(field.dims, power_index(ds, read_observations(ds, var)).values)
    return field.result(described({"clearsky_index": index}), "clear-sky index of PV power")


def _check_irradiance(field: Field) -> None:
    if field.quantity != "ghi":
        raise InputError(f"{field.name!r} is not known to be an irradiance; set its attribute units to 'W m-2'.")
    check_interval(field.times)
    if len(field.grid.dims) == 1 and not field.data.chunks and not field.times.daily_instants:
        points = np.arange(min(field.grid.size, _CHECKED_POINTS))
        try:
            check_daylight(field.data.values[:, : len(points)], field.times, field.grid.take(points), "dataset")
        except InputError as doubt:  # the index is what was asked for, and may help to find the fault
            warn(str(doubt))


def _template(ds: xr.Dataset, var: str | None) -> tuple[xr.Dataset, str]:
    """A variable on time and space; a made-up one if the dataset has only coordinates."""
    if var is not None:
        return ds, var
    ds, time, _ = read_time_axis(ds)
    positions = [find_coordinate(ds, kind, list(ds.dims)) for kind in ("lat", "lon", "y", "x")]
    dims = list(dict.fromkeys(dim for name in (time, *positions) if name for dim in ds[name].dims))
    names = [name for name in numeric_variables(ds) if set(ds[name].dims) == set(dims) or quantity_of(ds[name])]
    if names:
        return ds, max(names, key=lambda name: (quantity_of(ds[name]) == "ghi", set(ds[name].dims) == set(dims)))
    return ds.assign(_template=(dims, np.broadcast_to(0.0, [ds.sizes[dim] for dim in dims]))), "_template"


def _index(field: Field, name: str, model: SkyModel | None, own: list[xr.Variable]) -> dict[str, xr.Variable]:
    outputs = {"index": (field.dims, field.data.dtype)}
    shared = (field.times, field.grid, model)
    index = map_blocks(_index_block, shared, field.data, *own, along=field.dims, outputs=outputs)["index"]
    return described({name: index})


def _sky_block(shared: tuple[Times, Grid, SkyModel], where: Where, like: np.ndarray) -> dict[str, np.ndarray]:
    times, grid = shared[0][where["time"]], shared[1].window(where)
    clear, extra, _ = sky(times, grid, shared[2], like.dtype)
    return {"ghi_clear": clear, "ghi_extra": extra, "solar_zenith": solar_zenith(times, grid).astype(like.dtype)}


def _index_block(
    shared: tuple[Times, Grid, SkyModel | None], where: Where, ghi: np.ndarray, own: np.ndarray | None = None
) -> dict[str, np.ndarray]:
    clear, _, height = sky(shared[0][where["time"]], shared[1].window(where), shared[2], ghi.dtype)
    return {"index": index_of(ghi, clear if own is None else own, height)}
