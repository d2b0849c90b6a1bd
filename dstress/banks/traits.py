"""What a bank's filings say of it in each quarter. No value depends on a later quarter."""

import warnings
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dstress._types import Bools, Floats, Ints
from dstress.banks.panel import FLOWS, Panel
from dstress.banks.settings import BankSettings
from dstress.macro.link.series import quarter_number, shifted

MERGER = 1.25  # assets that grow or shrink by this factor in a quarter

_SMALL = 0.002  # added to a share before its logarithm is taken
_MOST = 2.0  # of its stock a year. A larger flow is that of a business which has been wound up
_BETA_PRIOR = 2e-4  # as much as two quarters in which the peers' rate has moved 1 point in a year
_USUAL = 4.5  # median distances from the peers. What lies beyond is a business model, and lasts
_YEAR, _LONG = 4, 12


@dataclass(frozen=True)
class History:
    """A panel, ready to be fitted on. Arrays are over (quarter, bank)."""

    panel: Panel
    ratios: dict[str, Floats]  # the flows' annual rates, NaN where they are distorted
    traits: dict[str, Floats]
    distorted: Bools  # by a merger
    filings: Floats  # the usable ones of the last three years
    chosen: Bools  # large enough, and with loans and a figure for capital
    turn: Ints  # by bank, a number that its name alone decides


def trailing(values: Floats, quarters: int) -> Floats:
    """The mean of the values that the last so many quarters have."""
    windows = _windows(values, quarters)
    known = np.isfinite(windows).sum(axis=-1)
    return np.nansum(windows, axis=-1) / np.where(known, known, np.nan)


def _windows(values: Floats, quarters: int) -> Floats:
    before = np.full((quarters - 1, *values.shape[1:]), np.nan)
    return sliding_window_view(np.concatenate([before, values]), quarters, axis=0)


def _median(values: Floats, quarters: int) -> Floats:
    ordered = np.sort(_windows(values, quarters), axis=-1)
    known = np.isfinite(ordered).sum(axis=-1, keepdims=True)
    middle = np.concatenate([np.maximum(known - 1, 0) // 2, known // 2], axis=-1)
    return np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1)


def _fading(values: Floats) -> Floats:
    """The sum so far, in which a quarter's weight halves in about six years."""
    sums = np.nan_to_num(values).astype(float)
    for quarter in range(1, len(sums)):  # `scipy.signal` would add a second to every command
        sums[quarter] += 0.97 * sums[quarter - 1]
    return sums


def _distorted(panel: Panel) -> Bools:
    """Quarters of a merger or a sale: assets jump, or income is out of step with them."""
    assets, earned = panel.values["total_assets"], panel.ratio("interest_income")
    step, usual = assets / shifted(assets, 1), shifted(_median(earned, 3), 1)
    return (step > MERGER) | (step < 1 / MERGER) | (earned < usual / 2) | (earned > 2 * usual)


def prepare(panel: Panel, settings: BankSettings) -> History:
    """Clean the flows, and work out every trait that does not depend on the link."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of quarters without any value
        breaks = [quarter_number(label, "banks.breaks") for label in settings.breaks]
        distorted = _distorted(panel)
        unused = distorted | np.isin(np.arange(panel.first, panel.last + 1), breaks)[:, None]
        ratios = {flow: np.where(unused, np.nan, panel.ratio(flow)) for flow in FLOWS}
        for values in ratios.values():
            values[np.abs(values) > _MOST] = np.nan
        ratios["net_interest_income"] = ratios["interest_income"] - ratios["interest_expense"]
        assets, loans = panel.values["total_assets"], panel.values["loans"]
        chosen = (
            panel.filed & (assets >= settings.min_assets) & (loans > 0) & np.isfinite(panel.capital)
        )
        filings = np.isfinite(_windows(ratios["interest_income"], _LONG)).sum(axis=-1)
        traits = _traits(panel, ratios, chosen, panel.traits)
    traits["short_history"] = 1 - filings / _LONG
    turn = np.array([zlib.crc32(bank.encode()) for bank in panel.banks])
    return History(panel, ratios, traits, distorted, filings, chosen, turn)


def _traits(
    panel: Panel, ratios: dict[str, Floats], chosen: Bools, further: Sequence[str]
) -> dict[str, Floats]:
    def peers(values: Floats) -> Floats:
        return np.nanmedian(np.where(chosen & np.isfinite(values), values, np.nan), 1)[:, None]

    def filled(values: Floats) -> Floats:
        return np.where(np.isfinite(values), values, peers(values))

    def relative(values: Floats) -> Floats:
        return np.nan_to_num(values - peers(values), posinf=0.0, neginf=0.0)

    def logged(values: Floats) -> Floats:
        return relative(np.log(np.maximum(values, 0) + _SMALL))

    def usual(values: Floats) -> Floats:
        limit = np.nan_to_num(_USUAL * peers(np.abs(relative(values))))
        return relative(values).clip(-limit, limit)

    def unsteady(values: Floats) -> Floats:
        steps = trailing(np.abs(values - shifted(values, 1)), _LONG)
        return np.log(filled(steps) + _SMALL / 10)

    assets, loans, npl = (panel.values[name] for name in ("total_assets", "loans", "npl"))
    bad, margin = panel.over("npl", "loans"), ratios["net_interest_income"]
    growth = np.log(loans / shifted(loans, 1))
    arrears = [name for name in ("past_due", "foreclosed") if name in further]
    losses = ratios["credit_losses"].clip(0, 0.2)
    typical = peers(losses) + _SMALL / 4 + 0 * losses
    mean = trailing(ratios["credit_losses"], _LONG).clip(0)
    noise = trailing((ratios["credit_losses"] - shifted(ratios["credit_losses"], 1)) ** 2, _LONG)
    known = np.isfinite(_windows(losses, _LONG)).mean(axis=-1)
    found = {
        "steady": np.nan_to_num(known * mean**2 / (mean**2 + 2 * noise)),
        "size": relative(np.log(assets)),
        "npl": logged(bad),
        "npl_rise": relative(logged(bad) - logged(shifted(bad, _YEAR)))
        * (shifted(bad, _YEAR) >= 0),
        "npl_share": filled(bad),
        "allowance": logged(panel.over("allowance", "loans")),
        "allowance_share": filled(panel.over("allowance", "loans")),
        "growth": relative(4 * trailing(np.where(np.abs(growth) < 0.25, growth, np.nan), _LONG)),
        "capital": relative(panel.capital / assets),
        "loans_share": usual(loans / assets),
        "securities_share": usual(panel.over("securities", "total_assets")),
        "deposits_share": usual(panel.over("deposits", "total_assets")),
        "bad_assets": filled(npl / assets),
        "troubled": logged(bad + sum(np.nan_to_num(panel.over(name, "loans")) for name in arrears)),
        "own_losses_cycle": relative(np.log(_fading(losses) / _fading(typical) + 0.2)),
        "losses_year": trailing(ratios["credit_losses"], _YEAR),
        "losses_long": trailing(ratios["credit_losses"], _LONG),
        "margin": usual(trailing(margin, _YEAR)),
        "margin_unsteady": unsteady(margin),
        "other_unsteady": unsteady(ratios["fees"] - ratios["operating_cost"]),
        "provisions_unsteady": unsteady(ratios["provisions"] - ratios["credit_losses"]),
        "provisions_year": filled(trailing(ratios["provisions"], _YEAR)),
    }
    for flow in ("interest_income", "interest_expense", "fees", "operating_cost"):
        own = ratios[flow]
        year, last = trailing(own, _YEAR), np.where(np.isnan(own), trailing(own, 2), own)
        level = year if flow.startswith("interest") else _median(own, _YEAR)
        level = found[flow] = filled(np.where(np.isnan(level), trailing(own, _LONG), level))
        found[f"{flow}_peers"] = usual(level)
        found[f"{flow}_last"] = np.nan_to_num(last - level)
        found[f"{flow}_year"] = np.nan_to_num(year - level)
        found[f"{flow}_long"] = np.nan_to_num(_median(own, _LONG) - level)
    for flow in ("interest_income", "interest_expense"):
        step = found[flow] - shifted(found[flow], _YEAR)
        step[np.isnan(ratios[flow] + shifted(ratios[flow], _YEAR))] = np.nan
        shared = np.nan_to_num(peers(step))
        both, square = (_fading(x) for x in ((step - shared) * shared, shared**2 + 0 * step))
        found[f"{flow}_beta"] = usual(both / (square + _BETA_PRIOR))
    found["net_interest_income"] = found.pop("interest_income") - found["interest_expense"]
    for name in further:
        found[f"root_{name}"] = relative(np.sqrt(panel.over(name, "loans").clip(0, 1)))
    return found
