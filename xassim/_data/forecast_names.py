"""What the name of a forecast's variable tells beyond the quantities that every method knows."""

import re

import xarray as xr

from xassim._data.units import parse_unit
from xassim._data.variables import quantity_by_units, quantity_of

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


def forecast_quantity(variable: xr.DataArray) -> str | None:
    """Any sunlight counts as `ghi`. Other fluxes in W m-2, such as long-wave radiation, do not."""
    return quantity_of(variable) if _NOT_SUNLIGHT.search(words(variable)) else quantity_by_units(variable)


def is_component(variable: xr.DataArray) -> bool:
    """Whether this is sunlight other than the global horizontal irradiance, so that neither can stand for the other."""
    return forecast_quantity(variable) == "ghi" != quantity_of(variable) and bool(_COMPONENT.search(words(variable)))


def is_direction(variable: xr.DataArray) -> bool:
    """Whether this is an angle around the compass."""
    unit = parse_unit(variable.attrs.get("units"))
    return bool(_DIRECTION.search(words(variable))) and (unit is None or unit.kind in ("angle", "ratio"))
