"""Find the variable that a method needs, and clean its values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xassim._data.errors import InputError, listing, warn
from xassim._data.names import is_sunlight, names_a_component
from xassim._data.units import conversion, parse_unit


class Quantity(NamedTuple):
    """What a variable holds. The first standard name is the one that xassim writes."""

    long_name: str
    units: str | None
    standard_names: tuple[str, ...]
    names: str


_IRRADIANCE = (
    "surface_downwelling_shortwave_flux_in_air",
    "surface_downwelling_shortwave_flux",
    "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air",
    "integral_of_surface_downwelling_shortwave_flux_in_air_wrt_time",
)
QUANTITIES = {
    "ghi": Quantity(
        "global horizontal irradiance",
        "W m-2",
        _IRRADIANCE,
        "ghi sis ssrd swdown rsds dswrf sdswrf dssf dssf_tot dsr swr swgdn global_horizontal_irradiance"
        " global_radiation irradiance",
    ),
    "ghi_clear": Quantity(
        "clear-sky global horizontal irradiance",
        "W m-2",
        ("surface_downwelling_shortwave_flux_in_air_assuming_clear_sky",),
        "ghi_clear",
    ),
    "ghi_extra": Quantity(
        "extraterrestrial horizontal irradiance", "W m-2", ("toa_incoming_shortwave_flux",), "ghi_extra"
    ),
    "solar_zenith": Quantity("solar zenith angle", "degree", ("solar_zenith_angle",), "solar_zenith"),
    "clearsky_index": Quantity("clear-sky index", "1", (), "clearsky_index clear_sky_index csi kc"),
    "clearness_index": Quantity("clearness index", "1", (), "clearness_index kt"),
    "albedo": Quantity(
        "apparent albedo", "1", ("toa_bidirectional_reflectance",), "albedo apparent_albedo reflectance"
    ),
    "radiance": Quantity("radiance", None, ("toa_outgoing_radiance_per_unit_wavelength",), "radiance rad"),
    "counts": Quantity("image counts", None, (), "counts"),
    "power": Quantity("power", None, (), "power ac_power pv_power wind_power"),
    "wind_speed": Quantity("wind speed", None, ("wind_speed",), "wind_speed windspeed ws wspd si10"),
    "air_temperature": Quantity(
        "air temperature", None, ("air_temperature",), "air_temperature temp_air temperature t2m t2 tas"
    ),
}
MISSING_CODES = (-999.0, -999.9, -999.99, -6999.0, -7999.0, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)

# Irradiance below -50 W m-2 or at 9999 is a logger's code, not a sensor's offset at night.
_VALID = {"ghi": (-50.0, 6998.0), "clearsky_index": (-0.9, 998.0), "clearness_index": (-0.9, 998.0)}
_NETCDF_FILL = 9e36
_IMPLAUSIBLE = {"ghi": 6998.0, "clearsky_index": 10.0, "clearness_index": 10.0}


def quantity_of(variable: xr.DataArray) -> str | None:
    """The key in `QUANTITIES` of what a variable holds, by its standard name, then by its name.

    A key itself goes first, since arithmetic leaves the standard name of an irradiance on whatever is made from it.
    """
    if variable.name in QUANTITIES:
        return str(variable.name)
    by_standard_name = (k for k, q in QUANTITIES.items() if variable.attrs.get("standard_name") in q.standard_names)
    by_name = (k for k, q in QUANTITIES.items() if str(variable.name).lower() in q.names.split())
    return next(by_standard_name, None) or next(by_name, None)


def quantity_by_units(variable: xr.DataArray) -> str | None:
    """Like `quantity_of`, for a variable that the user named: any sunlight counts as `ghi`."""
    return quantity_of(variable) or ("ghi" if is_sunlight(variable) else None)


def is_component(variable: xr.DataArray) -> bool:
    """Whether this is sunlight other than the global horizontal irradiance, so that neither can stand for the other."""
    return quantity_of(variable) is None and is_sunlight(variable) and names_a_component(variable)


def numeric_variables(ds: xr.Dataset) -> list[str]:
    """The data variables that could hold measurements."""
    return [str(name) for name, v in ds.data_vars.items() if v.dtype.kind in "fiu" and v.ndim]


def find_variable(ds: xr.Dataset, var: str | None, among: Sequence[str] = (), *, role: str = "dataset") -> str:
    """The name of the variable to work on: `var`, or else the one that holds the first quantity of `among` present.

    With no `among`, any variable will do as long as there is just one.
    """
    check_dataset(ds, role)
    names = numeric_variables(ds)
    if var is not None:
        if var not in ds.data_vars or ds[var].dtype.kind not in "fiu":
            raise InputError(f"The {role} has no numeric variable {var!r}; pass var= with one of {listing(names)}.")
        return var
    found = next(filter(None, (_holders(ds, quantity) for quantity in among)), []) if among else _primary(ds, names)
    if "ghi" in among and len(found) == 1 and _may_be_ground_albedo(ds[found[0]]):
        found = found + _holders(ds, "ghi")
    if len(found) == 1:
        return found[0]
    if not names and ds.data_vars:
        raise InputError(f"The {role} has no numbers along time in {listing(ds)}; convert text with ds.astype(float).")
    wanted = " or ".join(among) or "the data"
    if found:
        raise InputError(f"Several variables of the {role} could be {wanted}: {listing(found)}; pass var= or keep one.")
    raise InputError(f"The {role} has no variable for {wanted}; pass var= or rename one of {listing(names)}.")


def _may_be_ground_albedo(variable: xr.DataArray) -> bool:
    """WRF and MERRA-2 have the ground's ALBEDO beside their irradiance."""
    return variable.name == "ALBEDO" and "standard_name" not in variable.attrs


def with_plain_types(ds: xr.Dataset) -> xr.Dataset:
    """Turn pandas' own types, which netCDF cannot hold, into numpy's: nullable numbers, categories and zoned stamps."""
    plain = {}
    for name, variable in ds.variables.items():
        if isinstance(variable.dtype, pd.api.extensions.ExtensionDtype) and variable.ndim == 1:
            index = variable.to_index()
            index = index.tz_convert(None) if isinstance(index, pd.DatetimeIndex) else index
            plain[name] = xr.Variable(variable.dims, index.to_numpy(), variable.attrs)
    return ds.assign(plain) if plain else ds


def check_dataset(ds: object, role: str) -> None:
    """Refuse anything but a Dataset."""
    if not isinstance(ds, xr.Dataset):
        remedy = "call .to_dataset()" if isinstance(ds, xr.DataArray) else "use xr.open_dataset or xassim.read_stations"
        raise InputError(f"The {role} must be an xarray Dataset, not {type(ds).__name__}; {remedy}.")


def _holders(ds: xr.Dataset, quantity: str) -> list[str]:
    holders = [str(name) for name, v in ds.data_vars.items() if v.dtype.kind in "fiu" and quantity_of(v) == quantity]
    return [name for name in holders if "standard_name" in ds[name].attrs] or holders


def _primary(ds: xr.Dataset, names: list[str]) -> list[str]:
    """Leave out what only describes another variable, such as its flags, spread and position."""
    described = {"lat", "lon", "latitude", "longitude", "altitude", "capacity", "tilt", "azimuth", "ghi_clear"}
    for variable in ds.variables.values():
        described.update(str(variable.attrs.get("ancillary_variables", "")).split(), [variable.attrs.get("bounds", "")])
    return [name for name in names if name not in described]


def cf_attributes(quantity: str) -> dict[str, str]:
    """The CF attributes of a quantity that xassim writes."""
    long_name, units, standard_names, _ = QUANTITIES[quantity]
    attrs = {"long_name": long_name, "units": units, "standard_name": next(iter(standard_names), None)}
    return {key: value for key, value in attrs.items() if value}


def std_attributes(attrs: dict[str, str]) -> dict[str, str]:
    """The CF attributes of the standard deviation of a variable that has `attrs`."""
    std = {"long_name": f"standard deviation of the error of {attrs.get('long_name', 'the value')}"}
    if "units" in attrs:
        std["units"] = attrs["units"]
    if "standard_name" in attrs:
        std["standard_name"] = f"{attrs['standard_name']} standard_error"
    return std


def clean(variable: xr.DataArray, quantity: str | None, seconds: xr.Variable | None = None) -> xr.Variable:
    """Floats with NaN for missing-value codes, in the quantity's unit where it has one. Stays lazy.

    `seconds` is the length of each value's interval, which turns irradiation into irradiance.
    """
    if np.any(variable.attrs.get("scale_factor", 1) != 1) or np.any(variable.attrs.get("add_offset", 0) != 0):
        raise InputError(
            f"{variable.name!r} is still packed, with a scale_factor or add_offset; call xr.decode_cf(ds)."
        )
    factor = _factor(variable, quantity, seconds)
    dtype = np.dtype(np.float32 if variable.dtype == np.float32 or variable.dtype.itemsize < 4 else np.float64)
    factors = factor.astype(dtype) if isinstance(factor, xr.Variable) else factor
    options = {"dtype": dtype, "name": variable.name, "quantity": quantity or ""}
    return xr.apply_ufunc(
        _clean, variable.variable, factors, kwargs=options, dask="parallelized", output_dtypes=[dtype], keep_attrs=False
    )


def _clean(raw: np.ndarray, factor: np.ndarray | float, dtype: np.dtype, name: str, quantity: str) -> np.ndarray:
    low, high = _VALID.get(quantity, (-_NETCDF_FILL, _NETCDF_FILL))
    with np.errstate(over="ignore"):
        values = np.asarray(raw.astype(dtype, copy=False) * factor, dtype)
    if quantity in _IMPLAUSIBLE:
        _check_magnitude(values, name, quantity)
    values[(values < low) | (values > high)] = np.nan
    suspect = raw <= max(MISSING_CODES)
    if suspect.any():
        coded = np.isin(raw[suspect].astype(np.float32), np.array(MISSING_CODES, np.float32))
        values[suspect] = np.where(coded, np.nan, values[suspect])
    return values


def _check_magnitude(values: np.ndarray, name: str, quantity: str) -> None:
    """Values that are mostly far too high, and too varied to be codes, are in another unit."""
    high = values > _IMPLAUSIBLE[quantity]
    if high.any() and high.sum() > (values > 0).sum() / 2 and len(np.unique(values[high])) > 3:
        usual = "'J m-2' and call ds.assim.with_interval()" if quantity == "ghi" else "'%'"
        warn(
            f"Most values of {name!r} are far too high for a {QUANTITIES[quantity].long_name}; "
            f"if they are in another unit, set the attribute units, for instance to {usual}."
        )


def _factor(variable: xr.DataArray, quantity: str | None, seconds: xr.Variable | None) -> xr.Variable | float:
    name, source = str(variable.name), variable.attrs.get("units")
    target = QUANTITIES[quantity].units if quantity else None
    unit = parse_unit(source)
    if target != "W m-2" or unit is None or unit.kind != "irradiation":
        return conversion(name, source, target)[0]
    if seconds is None or not (seconds > 0).all():
        raise InputError(
            f"{name!r} is in {source} but its interval is unknown; "
            'call ds.assim.with_interval("1h", label="end") first, with the interval that each value sums.'
        )
    return unit.scale / seconds
