"""What a variable's name tells beyond the quantities that every method knows."""

import re

import xarray as xr

from xassim._data.units import parse_unit

_NOT_SUNLIGHT = re.compile(
    r"\b(long ?wave|thermal|infrared|heat|latent|sensible|wind|net radiation|net downward radiative"
    r"|strd?|[du]lwrf|rl[du]s|lw\w*|s[sl]hf|hf[sl]s)\b"
)
_COMPONENT = re.compile(
    r"\b(direct|diffuse|beam|tilted|plane|net|upwelling|clear ?sky|toa|dni|dhi|bhi|bni|dif|fdir|poa|gti|ssr|par|uvb?)\b"
)
_DIRECTION = re.compile(r"\b((wind)?dir(ection)?|azimuth|(wd|wdir|dd)\d*m?|mwd)\b")


def words(variable: xr.DataArray) -> str:
    """A variable's standard name and its name, in lower case and with spaces for underscores."""
    return f"{variable.attrs.get('standard_name', '')} {variable.name}".lower().replace("_", " ")


def is_sunlight(variable: xr.DataArray) -> bool:
    """Whether this is in a unit of irradiance, and no other flux such as heat or long-wave radiation."""
    unit = parse_unit(variable.attrs.get("units"))
    return bool(unit and unit.kind in ("irradiance", "irradiation")) and not _NOT_SUNLIGHT.search(words(variable))


def names_a_component(variable: xr.DataArray) -> bool:
    """Whether the name speaks of direct, diffuse, tilted or net light."""
    return bool(_COMPONENT.search(words(variable)))


def is_direction(variable: xr.DataArray) -> bool:
    """Whether this is an angle around the compass."""
    unit = parse_unit(variable.attrs.get("units"))
    return bool(_DIRECTION.search(words(variable))) and (unit is None or unit.kind in ("angle", "ratio"))
