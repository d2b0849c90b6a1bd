"""A cube's risk measures before and after contagion, as labelled data."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dstress.contagion import inputs
from dstress.contagion.consistency import check_loans, check_volumes
from dstress.contagion.draws import before_and_after
from dstress.contagion.reconstruction import Method, from_totals
from dstress.contagion.system import Model, Rules, build_system, warn_of_runaway
from dstress.cube.cells import Cube, as_dataset
from dstress.cube.evidence import Evidence, warn_of_thin_tails
from dstress.cube.measures import MEASURES, checked_levels
from dstress.cube.paths import is_path
from dstress.cube.reader import stored_exposure, stored_parts
from dstress.cube.sweep import over_cells
from dstress.errors import InputError, notify
from dstress.portfolio import SYSTEM
from dstress.provenance import traced
from dstress.tables import Source

if TYPE_CHECKING:
    from distributed import Client

REPORTED, NO_NETWORK, RECONSTRUCTED = "reported", "none", "reconstructed: "

_RECOVERIES, _SALES = ("external_recovery", "interbank_recovery"), ("leverage", "impact")


def _variables() -> dict[str, tuple[tuple[str, ...], str]]:
    by_level = {name: MEASURES[name] for name in ("el", "var", "es", "es_contribution")}
    own = {name: (("bank", "level"), meaning) for name, meaning in by_level.items()}
    both = own | {"failure_probability": (("bank",), "probability that the loss exceeds cet1")}
    values: dict[str, tuple[tuple[str, ...], str]]
    values = {name: (dims, f"{text}, after contagion") for name, (dims, text) in both.items()}
    values |= {f"direct_{n}": (dims, f"{text}, before it") for n, (dims, text) in both.items()}
    values["caused_loss"] = ("bank",), "expected loss that this bank's debt and sales cause"
    errors = {f"{n}_se": (dims, f"standard error of {n}") for n, (dims, _) in values.items()}
    bounds: dict[str, tuple[tuple[str, ...], str]] = {
        f"{name}_upper": (("bank",), f"upper end of the 95% interval of {name}")
        for name in ("failure_probability", "direct_failure_probability")
    }
    return values | errors | {"tail_draws": (("bank", "level"), MEASURES["tail_draws"])} | bounds


def _rules(
    model: Model, has_network: bool, has_sales: bool, given: dict[str, float | None]
) -> tuple[Rules, dict[str, Any]]:
    """The rules, and those of their numbers that are in use."""
    if not has_network and model != Rules.model:
        raise InputError(f"The model {model!r} needs a network. Give --network or --reconstruct.")
    in_use = _RECOVERIES * (model == "rogers_veraart") + _SALES * has_sales
    chosen = {name: value for name, value in given.items() if value is not None}
    rules = Rules(model, **chosen)
    if idle := [name for name in chosen if name not in in_use]:
        needs = "--holdings" if idle[0] in _SALES else "--model rogers_veraart"
        raise InputError(f"{idle[0]} has no effect without {needs}. Add that, or leave it out.")
    return rules, {name: value for name, value in asdict(rules).items() if name in in_use}


def _origin(loans: pd.DataFrame | None) -> str:
    """Where the network comes from, with a notice if it is a guess."""
    if loans is None:
        return NO_NETWORK
    if not (methods := sorted(set(loans.get("reconstructed", [])) - {""})):
        return REPORTED
    notify(
        f"The network is reconstructed from each bank's totals ({', '.join(methods)}), and the "
        "results rest on that assumption. Compare max_entropy with sparse."
    )
    return RECONSTRUCTED + ", ".join(methods)


@traced("contagion")
def contagion_measures(
    cube: Cube,
    network: Source | None = None,
    *,
    banks: Source | None = None,
    model: Model = "eisenberg_noe",
    level: float | Sequence[float] = 0.99,
    reconstruct: Method | None = None,
    external_recovery: float | None = None,
    interbank_recovery: float | None = None,
    holdings: Source | None = None,
    markets: Source | None = None,
    leverage: float | None = None,
    impact: float | None = None,
    cumulative: bool = False,
    client: "Client | None" = None,
) -> xr.Dataset:
    """Estimate risk measures and failures after interbank contagion and fire sales in every draw.

    A bank's loss after contagion is its direct loss, plus its write-downs on loans to other banks,
    plus the fall in the price of its securities. It fails if that exceeds its `cet1`. All amounts
    are in the unit of `ead`, and the cube is not changed.

    Parameters
    ----------
    cube
        A loss cube: its path or URL, the result of `dstress.open_cube`, or a selection from that.
    network
        A table with `lender`, `borrower` and `amount`, under the cube's bank labels. Or a square
        matrix, whose corner says whether a row is a `lender` or a `borrower`.
    banks
        A table with `bank`, `cet1` and `total_assets`, in place of the one that the cube stores.
    model
        With "eisenberg_noe", a failed bank's creditors share its shortfall. "rogers_veraart" adds
        the costs of default. With "debtrank", a bank's debt loses value as its equity does.
    level
        The confidence level of VaR and ES, between 0 and 1. A list adds the dimension `level`.
    reconstruct
        In place of a network, build one from the banks table's `interbank_assets` and
        `interbank_liabilities`, by the method "max_entropy" or "sparse".
    external_recovery, interbank_recovery
        With "rogers_veraart", the shares of a failed bank's external and interbank assets that
        reach its creditors. Each is 0.9 by default.
    holdings
        For fire sales, a table of the securities that banks can sell: `bank`, `market`, `amount`.
    markets
        For fire sales, a table with `market`, its daily `volatility` and its daily `volume`.
    leverage
        The ratio of assets to equity above which a bank sells. It is 33 by default.
    impact
        A market's discount is this times volatility·√(sold/volume). It is 1.5 by default.
    cumulative
        Refuse a cube that is no path. A path is always solved on the loss from its start.
    client
        A `distributed.Client` whose workers read, solve and reduce the cube.

    Returns
    -------
    xarray.Dataset
        By scenario, quarter and bank, the last bank being "system": `el`, `var`, `es`,
        `es_contribution` and `failure_probability` after contagion, and the same with `direct_`
        before it. The system's probability is that of at least one failure. `caused_loss` splits
        the system's extra expected loss by the bank whose debt or sales bring it about. Each has a
        standard error (`_se`), and each probability the `_upper` end of its 95% interval. The
        coordinates `model` and `network` say what was assumed.

    Warns
    -----
    Notice
        If the network is reconstructed, or the register may hold some of its loans.
    ThinTailWarning
        If an ES is blank for want of draws, or less than its margin of error.

    Examples
    --------
    B's loss is spread evenly up to 30, and A's is a tenth of that. A also holds 40% of B's debt.

    >>> losses = np.outer([0.1, 1], np.arange(0.5, 30_000) / 1000)
    >>> cube = xr.Dataset({"loss": (("bank", "simulation"), losses)}, {"bank": ["A", "B"]})
    >>> banks = pd.DataFrame({"bank": ["A", "B"], "cet1": [5, 10], "total_assets": [90, 110]})
    >>> network = pd.DataFrame({"lender": ["A"], "borrower": ["B"], "amount": [40]})
    >>> result = contagion_measures(cube, network, banks=banks).sel(bank="A")
    >>> [round(result[name].item(), 3) for name in ("direct_el", "el", "failure_probability")]
    [1.5, 4.167, 0.4]
    """
    has_network = network is not None or reconstruct is not None
    if network is not None and reconstruct is not None:
        raise InputError("Give --network or --reconstruct, and not both.")
    if (holdings is None) != (markets is None):
        raise InputError("Fire sales need both --holdings and --markets.")
    if not has_network and holdings is None:
        raise InputError(
            "Losses have no way to spread. Give --network or --reconstruct for interbank loans, "
            "or --holdings and --markets for fire sales."
        )
    numbers = external_recovery, interbank_recovery, leverage, impact
    given = dict(zip(_RECOVERIES + _SALES, numbers, strict=True))
    rules, in_use = _rules(model, has_network, holdings is not None, given)
    levels, cube = checked_levels(level), as_dataset(cube, cumulative=cumulative)
    cube = as_dataset(cube, cumulative=is_path(cube))
    labels = cube["bank"].values.tolist()

    columns = ("cet1", "total_assets", *(inputs.TOTALS if reconstruct is not None else ()))
    banks = inputs.banks_table(cube, banks)
    sheets = inputs.read_sheets(banks, columns, labels, stored_exposure(cube))
    loans = None if network is None else inputs.read_network(network, labels)
    loans = loans if reconstruct is None else from_totals(sheets, reconstruct)
    securities = depth = None
    if holdings is not None and markets is not None:
        depth = inputs.read_markets(markets)
        securities = inputs.read_holdings(holdings, labels, depth.index.tolist())
        check_volumes(securities, depth, markets)
    system = build_system(sheets, rules, loans, securities, depth)
    if loans is not None:
        check_loans(loans, banks if network is None else network, sheets, stored_parts(cube))
    warn_of_runaway(system)
    origin = _origin(loans)

    evidence = Evidence(cube, labels)
    result = over_cells(
        cube,
        partial(before_and_after, system, evidence, levels),
        _variables(),
        {"bank": np.array([*labels, SYSTEM], object), "level": levels},
        client,
        cumulative=is_path(cube),
        kept=1 - min(levels),
    )
    warn_of_thin_tails(result, cube)
    if not np.ndim(level):
        result = result.isel(level=0, drop=True).assign_attrs(level=levels[0])
    channels: list[str] = [model] if has_network else []
    if holdings is not None:
        channels.append("fire_sales")
    result = result.assign_coords(model=" + ".join(channels), network=origin)
    return result.assign_attrs(**in_use)
