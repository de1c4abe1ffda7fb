"""The private name of xarray that lintdask cannot do without. No other module uses any."""

import xarray as xr


def is_loaded(variable: xr.Variable) -> bool:
    """Return whether the values are in memory. Every public way to ask loads them."""
    return bool(variable._in_memory)
