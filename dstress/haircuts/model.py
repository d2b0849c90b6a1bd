"""Sovereign haircuts from forward CDS spreads (IMF Country Report 11/371, Appendix III)."""

import numpy as np
import xarray as xr

from dstress.calibration.gev import fit_gev
from dstress.haircuts.bonds import read_bonds, weighted_haircut
from dstress.haircuts.sets import DIMS
from dstress.haircuts.settings import read_settings
from dstress.haircuts.spreads import read_spreads
from dstress.provenance import traced
from dstress.tables import Source
from dstress.tables.settings import SettingsSource

_BASIS_POINT = 1e-4


@traced("haircuts")
def sovereign_haircuts(
    spreads: Source,
    bonds: Source | None = None,
    *,
    settings: SettingsSource = None,
    end: str | None = None,
) -> xr.Dataset:
    """Estimate haircuts on each country's government bonds from the history of its CDS spreads.

    A generalised extreme value (GEV) distribution G is fitted to the monthly changes of each
    forward spread F. At a scenario's percentile p, with today's spot spread s and bonds of maturity
    T::

        spread  = max(F + G⁻¹(p), 0)
        haircut = max(Σ amount · (1 − exp(−(spread − s) · T)) / Σ amount, 0)

    Parameters
    ----------
    spreads
        A table (a file or a DataFrame) with `date`, `country`, `spread_bp` in basis points, and
        either `years_ahead` for forward contracts, 0 being the spot one, or `tenor` for spot curves
        from which they are derived.
    bonds
        A table with `country`, `maturity` in years and `amount`. By default, one five-year bond.
    settings
        A TOML file or a mapping that overrides the defaults of `dstress settings haircuts`.
    end
        The day or month that counts as today. By default, the last in `spreads`.

    Returns
    -------
    xarray.Dataset
        Over (scenario, year, country): `haircut`, the fraction of today's price that is lost by
        that year, and the stressed `spread_bp`. The first year is the calendar year after today's.
        Over (year, country): today's `forward_bp`, and the fit's `location_bp`, `scale_bp` and
        `shape`. By country: today's `spot_bp`. By scenario: `percentile`, as a fraction. Names that
        end in `_bp` are in basis points.

    Notes
    -----
    Under the note's simplified CDS formula, spread × tenor adds up over adjoining terms. Spot
    curves therefore give the forward spread t years ahead as ((t + 5) · s(t + 5) − t · s(t)) / 5.
    The product is interpolated linearly between tenors, starting from zero, and is never
    extrapolated beyond the longest.
    """
    rules = read_settings(settings)
    history = read_spreads(spreads, rules, end)
    countries, months = history["country"].values.tolist(), history["month"].values
    issues = read_bonds(bonds, countries, rules)
    spot, forwards = history.values[0, :, -1], history.values[1:]
    changes = rules.fit == "changes"
    gev = fit_gev(np.diff(forwards) if changes else forwards, method=rules.method)
    percentiles = np.array(list(rules.percentile.values()))
    stressed = gev.quantile(percentiles[:, None, None]) + (forwards[..., -1] if changes else 0)
    stressed = np.maximum(stressed, 0)
    widening = (stressed - spot) * _BASIS_POINT
    haircuts = [
        weighted_haircut(issues[issues["country"] == country], widening[..., place])
        for place, country in enumerate(countries)
    ]
    return xr.Dataset(
        {
            "haircut": (DIMS, np.stack(haircuts, axis=-1)),
            "spread_bp": (DIMS, stressed),
            "spot_bp": ("country", spot),
            "forward_bp": (DIMS[1:], forwards[..., -1]),
            "location_bp": (DIMS[1:], gev.location),
            "scale_bp": (DIMS[1:], gev.scale),
            "shape": (DIMS[1:], gev.shape),
            "percentile": ("scenario", percentiles),
        },
        coords={
            "scenario": list(rules.percentile),
            "year": int(months[-1][:-3]) + history["years_ahead"].values[1:],
            "country": countries,
        },
        attrs={
            "source": f"the GEV fit to CDS spreads from {months[0]} to {months[-1]}",
            "settings": rules.model_dump_json(),
        },
    )
