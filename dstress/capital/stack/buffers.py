"""The capital stack of Tente, von Westernhagen and Slopek (Bundesbank DP 15/2017, section 7.2).

With a bank's unconditional EL and VaR, its contribution C to the system's ES, and x⁺ = max(x, 0):

    provisions  = EL
    Pillar 1    = (VaR − EL)⁺
    Pillar 2    = max over quarters t of (C[baseline, t] − VaR)⁺
    SRB         = share · max over stresses s and quarters t of (ES[s, t] − ES[baseline, t])⁺
    O-SII       = rate of the share's k-means bucket · RWA
    requirement = Pillar 1 + Pillar 2 + SRB + O-SII + conservation + countercyclical buffer

The share is the mean of C / ES over the quarters of the baseline and the stress scenarios. Under
the paper's rules, max(SRB, O-SII) takes the place of the four buffers.
"""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from dstress._types import Bools, Floats
from dstress.capital.rules import Rules
from dstress.capital.stack import current
from dstress.capital.stack.buckets import borderline, kmeans_buckets
from dstress.capital.stack.estimates import ZERO, Estimate, largest
from dstress.capital.stack.plan import OSII_RATES, StackPlan, plan_stack
from dstress.cube import open_cube, risk_measures
from dstress.portfolio import SYSTEM
from dstress.provenance import traced
from dstress.tables import Source

if TYPE_CHECKING:
    from distributed import Client
_BORDERLINE = 2.0  # errors of the share


@traced("capital_stack")
def capital_stack(
    cube: xr.Dataset | str | os.PathLike[str],
    *,
    banks: Source | None = None,
    unconditional: str = "unconditional",
    baseline: str = "baseline",
    stress: str | Sequence[str] | None = None,
    var_level: float = 0.999,
    es_level: float = 0.99,
    osii_rates: Sequence[float] = OSII_RATES,
    rules: Rules = "current",
    client: "Client | None" = None,
) -> xr.Dataset:
    """Derive each bank's provisions, capital requirements and buffers from simulated losses.

    Provisions cover the expected loss, and Pillar 1 the rest of the bank's VaR. Pillar 2 covers
    what the bank's contribution to the system's expected shortfall (ES) adds to that. On top come
    the systemic risk buffer (SRB), the buffer for other systemically important institutions
    (O-SII), and the conservation and countercyclical buffers. The pillars, the SRB and the O-SII
    buffer are sized as in Bundesbank Discussion Paper 15/2017, section 7.2.

    Parameters
    ----------
    cube
        A loss cube: its path or URL, or the result of `dstress.open_cube`.
    banks
        A table with `bank`, `cet1` and `rwa`, in the unit of `ead`, in place of the cube's own.
        Results that need a missing value are NaN, with a notice. `rwa` is the total for all risks;
        `credit_rwa` and the countercyclical buffer's `ccyb_rate`, a fraction, are optional.
    unconditional
        The name of the scenario that gives provisions and Pillar 1.
    baseline
        The name of the scenario that gives Pillar 2. It may be the unconditional one.
    stress
        The scenarios that size the SRB. By default, all the others. Each quarter is compared with
        the same quarter of the baseline, and a baseline without a path serves every quarter.
    var_level, es_level
        The confidence levels of Pillar 1's VaR and of the system's ES, as fractions.
    osii_rates
        The O-SII buffer of each bucket as a fraction of RWA, from the highest down.
    rules
        "current" follows the EU's Capital Requirements Directive, in which the four buffers add up.
        "source" follows the paper, which counts only the larger of the SRB and the O-SII buffer.
    client
        A `distributed.Client` whose workers read and reduce the cube.

    Returns
    -------
    xarray.Dataset
        By bank, with their total last as "system":

        - in the unit of `ead`: `provisions`, `pillar1`, `pillar2`, `srb`, `osii`, the
          combined `buffer`, `requirement` (both pillars and the buffer), `cet1`, `rwa`, the
          `surplus` of CET1 over the requirement, and the `shortfall` where that is negative;
        - as fractions: `es_share`, `osii_rate`, `requirement_to_rwa` and `surplus_to_rwa`;
        - `osii_bucket`, 1 being the highest, and `osii_borderline`, which is true where Monte Carlo
          error could change the bucket;
        - `credit_rwa`, with the fractions `requirement_to_credit_rwa` and `surplus_to_credit_rwa`;
        - under the current rules, the amounts `conservation` and `ccyb`, and
          `needs_authorisation`, which is true where a legal cap is exceeded.

        `pillar2_path` is by quarter and bank. `excess_es`, the system's ES less the baseline's, is
        by stress scenario and quarter. Each `_se` is an upper bound on a standard error. The
        attributes `srb_scenario` and `srb_quarter` name the buffer's peak, or are "" if it is zero.
        The attribute `rules` names the rules. `dstress.to_frame` turns the result into tables.

    Notes
    -----
    Where something is missing:

    - The unconditional or the baseline scenario: an error that says what to add.
    - Any stress scenario: a systemic risk buffer of zero, with a notice.
    - A stress quarter in the baseline's path: an error that says what to add.
    - Enough draws for a VaR or an ES: all that rests on it is blank.
    - `rwa`: `osii`, `buffer`, `requirement` and the surplus are blank, with a notice. Under the
      paper's rules, `--osii-rate 0` gives a stack without that buffer.
    - `cet1`: the surplus is blank, with a notice.

    A blank for one bank makes the system's total blank too.

    Each standard error is an upper bound, to first order:

    - A ± B: se(A) + se(B).
    - A · B: `|A| se(B) + |B| se(A)`, and likewise for a ratio.
    - A maximum, or a floor at zero: the largest error among the candidates within three errors of
      the top.

    VaR cancels from the sum of the pillars where both are positive, so its error is left out of
    `requirement_se` there.
    """
    cube = open_cube(cube) if isinstance(cube, str | os.PathLike) else cube
    plan = plan_stack(
        cube,
        banks=banks,
        unconditional=unconditional,
        baseline=baseline,
        stress=stress,
        var_level=var_level,
        es_level=es_level,
        osii_rates=osii_rates,
        rules=rules,
    )
    paths = cube.sel(scenario=[baseline, *plan.stress], quarter=plan.quarters)
    return assemble_stack(
        plan,
        risk_measures(cube.sel(scenario=[unconditional]), plan.var_level, client=client),
        risk_measures(paths, plan.es_level, client=client),
    )


def assemble_stack(
    plan: StackPlan, at_var_level: xr.Dataset, at_es_level: xr.Dataset
) -> xr.Dataset:
    """The stack, from results of `risk_measures` that cover the plan's scenarios."""
    own = at_var_level.sel(scenario=plan.unconditional).dropna("quarter", subset=["el"])
    el, var = (Estimate.of(own, name)[0, :-1] for name in ("el", "var"))
    paths = at_es_level.sel(scenario=[plan.baseline, *plan.stress], quarter=plan.quarters)
    es = Estimate.of(paths, "es")[..., -1]
    contribution = Estimate.of(paths, "es_contribution")[..., :-1]
    # A baseline without a path has the first quarter alone, and serves all the others.
    baseline = 0, np.where(plan.simulated[0], np.arange(len(plan.quarters)), 0)
    peak = largest(*(contribution[0, place] for place in np.flatnonzero(plan.simulated[0])))

    excess = es[1:] - es[baseline]
    system_srb = largest(ZERO, *(excess[tuple(cell)] for cell in np.argwhere(plan.simulated[1:])))
    share = _mean_shares(contribution[plan.simulated], es[plan.simulated])
    srb = share * system_srb

    bucket, rate, uncertain = _osii_buckets(share, plan.osii_rates)
    cet1, rwa = plan.capital["cet1"].to_numpy(), plan.capital["rwa"].to_numpy()
    osii = Estimate.exact(np.where(rate == 0, 0.0, rate * rwa))
    buffer, added = _combined_buffer(plan, srb, osii)
    # The two pillars' sum, written so that VaR's error drops out where VaR itself does
    requirement = largest(ZERO, var - el, peak - var, peak - el) + buffer
    surplus = Estimate.exact(cet1) - requirement

    estimates = {
        "provisions": el.with_total(),
        "pillar1": largest(ZERO, var - el).with_total(),
        "pillar2": largest(ZERO, peak - var).with_total(),
        "es_share": share.with_total(Estimate.exact(np.ones(()))),
        "srb": srb.with_total(system_srb),
        "buffer": buffer.with_total(),
        "requirement": requirement.with_total(),
        "surplus": surplus.with_total(),
        "shortfall": largest(ZERO, ZERO - surplus).with_total(),
    }
    rwa = np.append(rwa, rwa.sum())
    credit_rwa = Estimate.exact(plan.capital["credit_rwa"].to_numpy()).with_total().value
    for base, amount in {"rwa": rwa, "credit_rwa": credit_rwa}.items():
        per_unit = Estimate.exact(1 / np.where(amount > 0, amount, np.nan))
        estimates |= {f"{n}_to_{base}": estimates[n] * per_unit for n in ("requirement", "surplus")}
    plain = {
        "osii_bucket": np.append(bucket, np.nan),
        "osii_borderline": np.append(uncertain, False),
        "osii_rate": np.append(rate, np.nan),
        "osii": osii.with_total().value,
        "cet1": np.append(cet1, cet1.sum()),
        "rwa": rwa,
        "credit_rwa": credit_rwa,
        **added,
    }
    variables: dict[str, Any] = {name: ("bank", values) for name, values in plain.items()}
    for name, estimate in estimates.items():
        variables |= _labelled(name, ("bank",), estimate)
    path = largest(ZERO, contribution[baseline] - var).with_total()
    variables |= _labelled("pillar2_path", ("quarter", "bank"), path)
    variables |= _labelled("excess_es", ("scenario", "quarter"), excess)
    labels = {
        "bank": [*plan.capital.index, SYSTEM],
        "scenario": plan.stress,
        "quarter": plan.quarters,
    }
    return xr.Dataset(
        variables,
        coords={name: np.array(values, object) for name, values in labels.items()},
        attrs=_attributes(plan, excess.value, system_srb.value),
    )


def _osii_buckets(share: Estimate, rates: Sequence[float]) -> tuple[Floats, Floats, Bools]:
    """Each bank's bucket and rate, and whether Monte Carlo error could change them."""
    if np.isnan(share.value).any():
        blank = np.full_like(share.value, np.nan)
        return blank, blank, np.zeros(blank.shape, bool)
    bucket = kmeans_buckets(share.value, len(rates))
    uncertain = borderline(share.value, bucket, _BORDERLINE * share.error)
    return bucket.astype(float), np.array(rates)[bucket - 1], uncertain


def _combined_buffer(
    plan: StackPlan, srb: Estimate, osii: Estimate
) -> tuple[Estimate, dict[str, Any]]:
    """The banks' buffers, and the variables that the current rules add, with the system's."""
    if plan.rules == "source":
        return largest(srb, osii), {}
    fixed = current.fixed_buffers(plan.capital)
    beyond = current.beyond_caps(plan.capital["rwa"], srb.value, osii.value)
    added = {name: np.append(amount, amount.sum()) for name, amount in fixed.items()}
    buffer = srb + osii + Estimate.exact(fixed["conservation"] + fixed["ccyb"])
    return buffer, added | {"needs_authorisation": np.append(beyond, beyond.any())}


def _mean_shares(contribution: Estimate, es: Estimate) -> Estimate:
    """The banks' mean shares in the system's ES. Without any loss, they are all alike."""
    banks, counted = contribution.value.shape[-1], ~(es.value <= 0)  # a blank ES blanks the shares
    if banks == 1 or not counted.any():
        return Estimate.exact(np.full(banks, 1 / banks))
    contribution, es = contribution[counted], es[counted]
    if (contribution.value < 0).any():  # gains from upgrades would make a buffer negative
        contribution = largest(ZERO, contribution)
        es = Estimate(contribution.value.sum(axis=-1), contribution.error.sum(axis=-1))
    return (contribution / es[:, None]).mean()


def _labelled(name: str, dimensions: tuple[str, ...], estimate: Estimate) -> dict[str, Any]:
    return {name: (dimensions, estimate.value), f"{name}_se": (dimensions, estimate.error)}


def _attributes(plan: StackPlan, excess: Floats, srb: Floats) -> dict[str, Any]:
    scenario = quarter = ""
    if srb > 0:
        # The earliest of equal peaks, since the buffer must be there by then
        column, row = np.argwhere(np.nanmax(excess) == excess.T)[0]
        scenario, quarter = plan.stress[row], plan.quarters[column]
    return {
        "srb_scenario": scenario,
        "srb_quarter": quarter,
        "unconditional": plan.unconditional,
        "baseline": plan.baseline,
        "var_level": plan.var_level,
        "es_level": plan.es_level,
        "osii_rates": list(plan.osii_rates),
        "rules": plan.rules,
    }
