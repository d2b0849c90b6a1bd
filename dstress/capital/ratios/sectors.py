"""What is lost by stressing sector PDs in place of borrowers' (Duellmann and Kick, 2012, 5.1)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dstress.capital.irb.book import by_bank
from dstress.capital.ratios.inputs import concat_cells
from dstress.errors import InputError, listing
from dstress.provenance import traced
from dstress.study import ResolvedStudy, StudySource, resolve
from dstress.study.expected import Labels, stressed_cells
from dstress.study.scenarios import UNSTRESSED

_LOG_REACH = 300.0  # a bank's scale is sought between exp(−300) and exp(300)
_HALVINGS = 64
_ROUNDING = 1e-12  # a relative difference below this is left over from the matching


def _sector_means(performing: pd.DataFrame, weighted: bool) -> pd.Series:
    """Each factor's mean PD over all banks."""
    if not weighted:
        return performing.drop_duplicates("borrower").groupby("factor")["pd"].mean()
    sums = performing[["ead"]].assign(pd=performing["ead"] * performing["pd"])
    sums = sums.groupby(performing["factor"]).sum()
    return (sums["pd"] / sums["ead"]).fillna(0.0)


def _matching_scales(study: ResolvedStudy, performing: pd.DataFrame, means: pd.Series) -> pd.Series:
    """Each bank's factor on the sector PDs at which its unstressed EL stays as it is.

    It would be a ratio of two ELs, but for the cap of PDs, and of conditional PDs, at 1.
    """
    amount = performing["ead"] * performing["lgd"]
    own = study.mean_pd(UNSTRESSED, study.model)[performing.index]
    sectors = pd.DataFrame({"amount": amount, "el": amount * own})
    sectors = sectors.groupby([performing["bank"], performing["factor"]]).sum().reset_index()
    bank, banks = pd.factorize(sectors["bank"])
    mean, target = means[sectors["factor"]].to_numpy(), np.bincount(bank, sectors["el"])

    def el(scale: np.ndarray) -> np.ndarray:
        coarse = replace(study, register=sectors.assign(pd=np.minimum(mean * scale[bank], 1.0)))
        return np.bincount(bank, sectors["amount"] * coarse.mean_pd(UNSTRESSED, study.model))

    low, high = np.full(len(banks), -_LOG_REACH), np.full(len(banks), _LOG_REACH)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        enough = el(np.exp(middle)) >= target
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    scale = np.where(target > 0, np.exp(high), 0.0)
    if len(unmatched := banks[~np.isclose(el(scale), target, rtol=1e-8, atol=0)]):
        raise InputError(
            f"No multiple of the sector PDs gives the expected loss of {listing(unmatched)}, as "
            "a sector would turn into a sure default. Give borrowers in default a pd of 1."
        )
    return pd.Series(scale, banks)


@traced("table")
def sector_pd_losses(
    study: StudySource, *, weighted: bool = False, scenario: Labels = None, quarter: Labels = None
) -> pd.DataFrame:
    """Compare stressed expected losses from borrowers' own PDs with those from sector averages.

    A sector's PD is the mean over its borrowers at all banks. Each bank then scales all sector PDs
    by the one factor that keeps its unstressed expected loss. Borrowers with PD 1 are left as they
    are.

    Parameters
    ----------
    study
        The path of a study file, or a `dstress.Study`.
    weighted
        Whether to weight the mean by exposure. Otherwise each borrower, or pool, counts once.
    scenario, quarter
        The name of a scenario and the label of a quarter, or a list of each. By default, all.

    Returns
    -------
    pandas.DataFrame
        One row per `scenario`, `quarter` and `bank` (the last is "system"). `ead`, `el_unstressed`,
        `el_borrower_pds`, `el_sector_pds` and `difference` (sector less borrower) are in the unit
        of `ead`. `sector_pd_scale` is the bank's factor on the sector PDs.

    Notes
    -----
    Borrowers with PD 1 stay sure defaults, and are left out of the mean. In the gamma model, the
    match is on the EL after that model's cap.
    """
    resolved = resolve(study)
    rows = resolved.register
    performing = rows[rows["pd"] < 1]
    if performing.empty:
        raise InputError("Every borrower has a pd of 1, so no sector has a PD. Check the column.")
    means = _sector_means(performing, weighted)
    scale = _matching_scales(resolved, performing, means)
    matched = (rows["factor"].map(means) * rows["bank"].map(scale)).clip(upper=1)
    coarse = replace(resolved, register=rows.assign(pd=matched.where(rows["pd"] < 1, 1.0)))
    unstressed = rows["ead"] * rows["lgd"] * resolved.mean_pd(UNSTRESSED, resolved.model)
    results = []
    for (each, label, _, own), (*_, pooled) in zip(
        stressed_cells(resolved, scenario, quarter),
        stressed_cells(coarse, scenario, quarter),
        strict=True,
    ):
        amount = rows["ead"] * each.lgd(rows["lgd"].to_numpy())
        sums = by_bank(
            rows["bank"],
            ead=rows["ead"],
            el_unstressed=unstressed,
            el_borrower_pds=amount * own,
            el_sector_pds=amount * pooled,
        )
        difference = sums["el_sector_pds"] - sums["el_borrower_pds"]
        difference[difference.abs() < _ROUNDING * sums["el_borrower_pds"]] = 0.0
        results.append((each, label, sums.assign(difference=difference, sector_pd_scale=scale)))
    return concat_cells(results)
