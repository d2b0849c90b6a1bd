"""Fit every factor's equation, and join them into a link."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dstress._types import Floats
from dstress.errors import InputError, listing, notify
from dstress.macro.link.equation import Fitted, fit_factor
from dstress.macro.link.inputs import Inputs, bound, read_inputs
from dstress.macro.link.model import Link
from dstress.macro.link.schema import FORMAT, Description
from dstress.provenance import traced
from dstress.tables import Source
from dstress.tables.periods import period_label
from dstress.tables.settings import SettingsSource

_RECENT = 12  # quarters of each driver that a link keeps, beyond its lags, to compare units
_MAX_CUT = 4  # quarters that may be lost unasked, because one series ends early
_MIN_SHARED = 8


@traced("link")
def fit_link(
    rates: Source,
    macro: Source,
    *,
    end: str | int | None = None,
    settings: SettingsSource = None,
) -> Link:
    """Fit how each factor's default rate follows its own past and the macro drivers.

    A notice tells of each rule that was applied to the data.

    Parameters
    ----------
    rates
        A column of quarters, then annualised default rates by factor, as fractions.
    macro
        A column of quarters, then numeric drivers, as `read_macro_path` takes them. With a column
        `country`, a factor that is named after a country takes that country's series.
    end
        The last quarter or year to use. Nothing after it bears on the fit.
    settings
        A TOML file or a mapping, which names each factor's terms and their signs. By default,
        the fit chooses up to three drivers for each factor.

    Returns
    -------
    Link
        Its `coefficients` are a table, and `to_json()` is the file for `model.link`.

    Notes
    -----
    Without named terms, drivers are added one by one, under four rules.

    1. A series can enter as it stands, unless it is a price or has a trend that the rate lacks. If
       it is a slow level, its change can enter, or its growth if it is a price or keeps rising.
    2. It must lower the Schwarz criterion by more than 2·ln(number of candidates), and by a
       further 2·ln 4 if it is lagged. So useless drivers seldom enter by chance, however many there
       are.
    3. If its name says what it is, it must have the usual sign. Unemployment, interest rates,
       credit spreads and volatility raise defaults. GDP, income, production and the prices of
       property and shares lower them. Such a driver pays 2·ln 2 less. Any other must have the
       same sign in a plain regression without lags of z.
    4. It is no candidate if it is constant, mostly explained by the drivers already chosen, or
       blank in a fifth of the quarters or in one of the last five.

    Each treatment comes with a notice, and uses only the data up to `--end` or the origin.

    - Rates of zero or less: the series gets a floor: half its least positive rate, or 5% of its
      mean positive rate if that is more. If most rates lie at the floor, that is an error.
    - A gap: quarters that need the missing value are skipped. Nothing is filled in.
    - A chosen term that lies over 10 interquartile ranges from its median: that quarter is skipped.
    - A short series: an equation needs 16 usable quarters, and 4 for each coefficient. Fewer than
      40 give a notice.
    - Series that start at different times: each uses all its quarters, and a correlation those that
      two share. Negative eigenvalues are set to zero.
    - Series that end at different times: the link ends in the last quarter that has them all. To
      lose more than four quarters, give `--end`.
    - Rates in percent: a rate of 1 or more is an error, and so is a mean above 0.1, until the
      table declares its unit.
    - Yearly or monthly data: an error. Months can be averaged to quarters.
    - A named term that is constant, collinear or of the wrong sign: it is left out, and the rest
      are fitted again.
    - One quarter that moves a coefficient by more than its standard error: it is named, so that you
      can `exclude` it.
    - A scenario outside a term's range in the history: the link extrapolates.
    - A scenario that seems to be in other units than the history: an error.
    - A factor that is left without a driver: a study refuses a macro scenario for it.

    Examples
    --------
    >>> quarters = pd.period_range("2000Q1", periods=60, freq="Q", name="quarter").astype(str)
    >>> slack, noise = np.random.default_rng(0).normal(size=(2, 60))
    >>> rates = pd.DataFrame({"firms": 0.02 * np.exp(0.2 * slack + 0.1 * noise)}, quarters)
    >>> macro = pd.DataFrame({"slack": slack}, quarters)
    >>> fit_link(rates, macro).coefficients.dropna()["term"].tolist()
    ['const', 'L1.z', 'slack']
    """
    inputs = read_inputs(rates, macro, settings)
    last, notes = _last_quarter(inputs, None if end is None else bound(end, "The end", last=True))
    inputs = aligned(inputs, last)
    link = join(inputs, {factor: fit_factor(inputs, factor) for factor in inputs.plans}, notes)
    for note in link.describe()["notes"]:
        notify(note)
    return link


def aligned(inputs: Inputs, last: int) -> Inputs:
    """Both tables on the same quarters, which end in `last`."""
    quarters = range(min(inputs.rates.index[0], inputs.macro.index[0], last), last + 1)
    return inputs._replace(
        rates=inputs.rates.reindex(quarters), macro=inputs.macro.reindex(quarters)
    )


def _last_quarter(inputs: Inputs, end: int | None) -> tuple[int, list[str]]:
    """The last quarter, up to `end`, that has every factor's rate and a row of drivers."""
    rates, macro = inputs.rates.loc[:end], inputs.macro.loc[:end]
    known = rates.notna()
    if len(empty := known.columns[~known.any()]):
        raise InputError(
            f"{inputs.rates_name}: there is no rate for {listing(empty)}"
            + (
                ". Remove the column."
                if end is None
                else f" up to {period_label(end)}. Choose a later end, or remove the column."
            )
        )
    latest = known.index[known.any(axis=1)][-1]
    known.columns = [f"{inputs.rates_name}: {factor!r}" for factor in known]
    known[inputs.macro_name] = macro.notna().any(axis=1).reindex(known.index, fill_value=False)
    complete = known.index[known.all(axis=1)]
    if len(complete) and complete[-1] == latest:
        return latest, []
    lacking = f"{known.loc[latest].idxmin()} has no value in {period_label(latest)}"
    if not len(complete):
        raise InputError(f"{lacking}, and no quarter has all series. Give them a common period.")
    last = period_label(complete[-1])
    if latest - complete[-1] > _MAX_CUT:
        raise InputError(
            f"{lacking}, and a forecast starts from a quarter that has all series. Extend or "
            f"remove that series, or fit with --end {last}."
        )
    return complete[-1], [f"{lacking}, so the link ends in {last}, which has all series."]


def join(inputs: Inputs, fits: Mapping[str, Fitted], notes: Sequence[str] = ()) -> Link:
    """The link of equations that were fitted on the same aligned inputs, sorted by factor."""
    estimates = [fit.estimate for fit in fits.values()]
    innovations = _correlation([estimate.innovations for estimate in estimates])
    # Two equations' coefficients err together as far as their innovations do.
    influence = np.vstack([estimate.influence for estimate in estimates])
    owner = np.repeat(range(len(fits)), [len(estimate.values) for estimate in estimates])
    errors = influence @ influence.T * innovations[np.ix_(owner, owner)]
    terms = [term for fit in fits.values() for term in fit.equation.read_terms]
    kept = _RECENT + max((term.lags[-1] for term in terms), default=0)
    recent = inputs.macro[sorted({term.column for term in terms})].tail(kept)

    by_note: dict[str, list[str]] = {}
    used = np.isfinite([estimate.innovations for estimate in estimates]).astype(int)
    for (factor, fit), shared in zip(fits.items(), used @ used.T, strict=True):
        thin = f"fewer than {_MIN_SHARED} quarters are shared with another factor; the two count "
        more = [thin + "as uncorrelated"] if shared.min() < _MIN_SHARED else []
        for note in fit.notes + more:
            by_note.setdefault(note, []).append(factor)
    description = Description(
        dstress_link=FORMAT,
        last_quarter=period_label(inputs.rates.index[-1]),
        notes=[*notes, *(f"For {listing(names)}: {note}." for note, names in by_note.items())],
        factors={factor: fit.equation for factor, fit in fits.items()},
        recent_drivers={c: [None if np.isnan(v) else v for v in recent[c]] for c in recent},
        correlation=_correlation([fit.z for fit in fits.values()]).tolist(),
        innovation_correlation=innovations.tolist(),
        coefficient_correlation=_unit_diagonal(errors).tolist(),
    )
    return Link(description)


def _correlation(series: Sequence[Floats]) -> Floats:
    """Each pair's correlation on the quarters that it shares, without negative eigenvalues."""
    pairs = pd.DataFrame(np.column_stack(series)).corr(min_periods=_MIN_SHARED).fillna(0.0)
    values, vectors = np.linalg.eigh(pairs)
    return _unit_diagonal(vectors * values.clip(0) @ vectors.T)


def _unit_diagonal(covariance: Floats) -> Floats:
    scale = np.sqrt(np.diag(covariance))
    matrix = ((covariance + covariance.T) / 2 / np.outer(scale, scale)).clip(-1, 1)
    np.fill_diagonal(matrix, 1.0)
    return matrix
