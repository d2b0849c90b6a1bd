"""One-year PDs from financial ratios: PD = 1/(1 + exp(−a − Σ b·x)), by weighted logit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from dstress._types import Bools, Floats
from dstress.errors import InputError, listing, notify
from dstress.portfolio.logit import estimator as logit_estimator
from dstress.portfolio.prepare import inputs as prepare_input
from dstress.provenance import traced
from dstress.tables import Column, Label, Number, Source, Table, header_key, read_table
from dstress.tables.doubts import OTHER_UNIT, check_copies
from dstress.tables.lines import toml_line

_OUTCOMES = {"1": 1, "1.0": 1, "true": 1, "yes": 1, "0": 0, "0.0": 0, "false": 0, "no": 0}
_DEFAULTS_PER_TERM = 10
_FIRM_HEADER = r"^(firm|company|borrower|obligor)$|(^|_)(id|name|lei|gvkey)$"
_MAX_LEVELS = 200
_BEYOND_SAMPLE = 10  # times the median, for a size that no firm in the sample has


@dataclass(frozen=True)
class LogitFit:
    """A logit model of the probability of default (PD), as `fit_logit` returns it.

    Attributes
    ----------
    coefficients
        One row per `term`, with its `coefficient` on the log odds of default, the standard error
        `se`, `z` and `p_value`.
    summary
        One row: `observations`, `defaults`, the weighted `default_rate`, the area under the ROC
        curve `auc` with its `auc_se`, and McFadden's `pseudo_r2`, all in sample.
    ratios, levels
        The numeric columns, and each category's values with the reference value first.
    sizes, extremes
        The median of each ratio's absolute values in the sample, without zeros, and the least and
        the largest of them. By these, `predict` refuses a table that seems to be in another unit.
    """

    coefficients: pd.DataFrame
    summary: pd.DataFrame
    ratios: list[str]
    levels: dict[str, list[str]]
    sizes: dict[str, float]
    extremes: dict[str, tuple[float, float]]

    @traced("table")
    def predict(self, firms: Source) -> pd.DataFrame:
        """Estimate each firm's one-year probability of default.

        Parameters
        ----------
        firms
            A table (a file or a DataFrame) with the model's ratios and categories, in the units of
            the fit. Other columns are kept.

        Returns
        -------
        pandas.DataFrame
            The table with a column `pd`, as a fraction. It is NaN where a ratio or a category is
            blank.
        """
        from scipy.special import expit

        # A register's numbers stay numbers, so that the result can be prepared as it is.
        columns: dict[str, Column] = {
            column.name: Number(column.name, required=False, infinite=True)
            for column in prepare_input.COLUMNS
            if isinstance(column, Number)
        }
        columns |= {header_key(name): Number(name, blanks=True, unit="any") for name in self.ratios}
        columns |= {header_key(name): Label(name, required=False) for name in self.levels}
        table = read_table(firms, list(columns.values()), what="table of firms")
        frame = table.frame
        for name, known in self.levels.items():
            _flag_unknown(table, name, known)
        for name in self.ratios:
            self._doubt_unit(table, name)
        table.raise_problems()
        gaps = frame[self.ratios].isna().any(axis=1) | frame[list(self.levels)].eq("").any(axis=1)
        if gaps.any():
            notify(
                f"{table.source}: {gaps.sum():,} row(s) lack a ratio or a category and get no PD, "
                f"from row {gaps.idxmax()}."
            )
        if "pd" in frame:
            notify(f"{table.source}: the column pd is replaced by the model's PDs.")
        design = _design(frame, self.ratios, self.levels)[1]
        pds = expit(design @ self.coefficients["coefficient"].to_numpy())
        return frame.assign(pd=np.where(gaps, np.nan, pds)).reset_index(drop=True)

    def _doubt_unit(self, table: Table, name: str) -> None:
        """Doubt a ratio far from the fit's median. One or two firms must lie outside its range."""
        sizes, usual = _sizes(table.frame[name]), self.sizes[name]
        size, (least, largest) = sizes.median(), self.extremes[name]
        outside = not least <= size <= largest
        factor = _BEYOND_SAMPLE if outside else OTHER_UNIT if len(sizes) > 2 else np.inf
        line = toml_line("percent", [name])
        if size > usual * factor:
            settle, remedy = {"If 30 here means 0.3 there": line}, ""
        elif size < usual / max(factor, OTHER_UNIT):
            settle, remedy = {}, f"If the sample is in percent, declare {line} for that."
        else:
            return
        cause = f"{name} has a median size of {size:.3g}, against {usual:.3g} in the fit"
        table.doubt("units", cause, settle=settle, remedy=remedy)


def _sizes(values: pd.Series) -> pd.Series:
    """The absolute values, without zeros and blanks."""
    return values[values != 0].dropna().abs()


def _flag_unknown(table: Table, name: str, known: list[str]) -> None:
    if name not in table.frame:
        raise InputError(f"{table.source}: the header row has no column {name!r}. Add it.")
    values = table.frame[name]
    table.flag(
        ~values.isin([*known, ""]),
        lambda row: f"the model was fitted without the {name} {values[row]!r}",
        f"Choose from {listing(known)}.",
    )


def _design(
    frame: pd.DataFrame, ratios: list[str], levels: dict[str, list[str]]
) -> tuple[list[str], Floats]:
    """The terms' names, and their values as (row, term)."""
    terms = [("constant", np.ones(len(frame))), *((name, frame[name]) for name in ratios)]
    for name, values in levels.items():
        terms += [(f"{name}={value}", frame[name] == value) for value in values[1:]]
    return [name for name, _ in terms], np.column_stack([np.asarray(v, float) for _, v in terms])


def _read_outcomes(table: Table, name: str) -> Bools:
    text = table.frame[name]
    outcomes = text.str.lower().map(_OUTCOMES)
    table.flag(
        outcomes.isna(),
        lambda row: f"{name} {text[row]!r} is not an outcome",
        "Give 1 if the firm defaulted within a year, and otherwise 0.",
    )
    table.raise_problems()
    if outcomes.nunique() == 1:
        raise InputError(
            f"{table.source}: {name} is {text.iloc[0]} in every row. "
            "Give both defaulters and survivors."
        )
    return outcomes.to_numpy(bool)


def _levels(table: Table, name: str, defaulted: Bools) -> list[str]:
    """A category's values, the most frequent first."""
    values = table.frame[name]
    outcomes = pd.Series(defaulted, values.index).groupby(values).agg(["size", "nunique"])
    if len(outcomes) > _MAX_LEVELS:
        raise InputError(
            f"{table.source}: the category {name} has {len(outcomes):,} values. "
            f"Merge them into {_MAX_LEVELS} or fewer, or use it as a ratio."
        )
    if pure := list(outcomes.index[outcomes["nunique"] == 1]):
        raise InputError(
            f"{table.source}: the firms with the {name} {listing(pure)} all survive or all "
            f"default, so their PD has no estimate. Merge each with another {name}."
        )
    reference = outcomes["size"].idxmax()
    return [reference, *outcomes.index.drop(reference)]


def _weights(table: Table, name: str | None, defaulted: Bools, rate: float | None) -> Floats:
    weights = np.ones(len(defaulted)) if name is None else table.frame[name].to_numpy()
    table.flag(weights == 0, lambda _: f"{name} is 0", "Give a positive weight, or remove the row.")
    table.raise_problems()
    if rate is None:
        return weights
    if not isinstance(rate, Real) or not 0 < rate < 1:
        raise InputError(
            f"The default rate must lie between 0 and 1, such as 0.01 for 1%, not {rate!r}."
        )
    sample = np.average(defaulted, weights=weights)
    return weights * np.where(defaulted, rate / sample, (1 - rate) / (1 - sample))


def _check_design(source: str, terms: list[str], design: Floats) -> None:
    if len(design) <= len(terms):
        raise InputError(
            f"{source}: {len(design)} rows cannot determine {len(terms)} coefficients. Add firms."
        )
    if (place := logit_estimator.first_redundant(design)) is not None:
        raise InputError(
            f"{source}: {terms[place]!r} is constant, or follows from the terms before it. "
            "Leave it out."
        )


@traced("logit")
def fit_logit(
    data: Source,
    *,
    ratios: str | Sequence[str],
    categories: str | Sequence[str] = (),
    outcome: str = "default",
    weight: str | None = None,
    default_rate: float | None = None,
    cluster: str | None = None,
) -> LogitFit:
    """Fit a logit model of firms' one-year probability of default (PD) to their financial ratios.

    The model is PD = 1/(1 + exp(−a − Σ b·x)), fitted by weighted maximum likelihood.

    Parameters
    ----------
    data
        A table (a file or a DataFrame) with one row for each firm and year.
    ratios, categories
        The names of the numeric columns, and of the columns of labels that become dummies.
    outcome
        The column that is 1 if the firm defaulted within a year, and otherwise 0.
    weight
        A column of sampling weights. Their scale does not matter.
    default_rate
        The population's default rate τ as a fraction, if the sample's rate ȳ misstates it.
        Defaulters are then weighted by τ/ȳ and survivors by (1 − τ)/(1 − ȳ), so that the mean PD is
        τ.
    cluster
        A column, such as the firm or the year, whose rows are not independent. It changes only the
        standard errors.

    Returns
    -------
    LogitFit
        The `coefficients` and a `summary` of the fit. Its method `predict` gives other firms' PDs.

    Examples
    --------
    >>> rated = pd.DataFrame({"rating": ["good"] * 200 + ["poor"] * 100})
    >>> rated["default"] = [1] * 10 + [0] * 190 + [1] * 20 + [0] * 80
    >>> fit = fit_logit(rated, ratios=[], categories="rating")
    >>> fit.predict(pd.DataFrame({"rating": ["good", "poor"]})).round(3)
      rating    pd
    0   good  0.05
    1   poor  0.20
    """
    from scipy.special import ndtr

    ratios, categories = ([n] if isinstance(n, str) else list(n) for n in (ratios, categories))
    columns: list[Column] = [
        Label(outcome),
        *(Number(name, unit="any") for name in ratios),
        *map(Label, categories),
    ]
    if weight is not None:
        columns.append(Number(weight, low=0))
    if cluster is not None and cluster not in categories:
        columns.append(Label(cluster))
    keys = [header_key(column.name) for column in columns]
    if repeated := sorted({key for key in keys if keys.count(key) > 1}):
        raise InputError(f"The column {listing(repeated)} is named twice. Give it one role.")
    table = read_table(data, columns, what="table of firms")
    # Without a firm's name or number, equal rows may well be different firms.
    if any(re.search(_FIRM_HEADER, header_key(name)) for name in table.frame if name not in ratios):
        check_copies(table)
    source, frame = table.source, table.frame
    defaulted = _read_outcomes(table, outcome)
    weights = _weights(table, weight, defaulted, default_rate)
    levels = {name: _levels(table, name, defaulted) for name in categories}
    terms, design = _design(frame, ratios, levels)
    _check_design(source, terms, design)
    groups = np.arange(len(frame)) if cluster is None else pd.factorize(frame[cluster])[0]
    if groups.max() < len(terms):
        raise InputError(
            f"{source}: {cluster} has {groups.max() + 1} value(s), too few for the standard errors "
            f"of {len(terms)} coefficients. Cluster by a finer column, or by none."
        )
    try:
        fit = logit_estimator.estimate(design, defaulted, weights, groups)
    except logit_estimator.NoMaximumError as error:
        names = listing(terms[place] for place in error.columns if place)
        raise InputError(
            f"{source}: defaulters and survivors are separated by {names}, so the coefficients "
            "have no finite estimate. Leave out a term, or add firms."
            if names
            else f"{source}: the fit does not converge. Trim extreme ratios, or leave out a term."
        ) from None
    if (rarer := min(defaulted.sum(), (~defaulted).sum())) < _DEFAULTS_PER_TERM * (len(terms) - 1):
        notify(
            f"{source}: the rarer outcome occurs {rarer} time(s), fewer than {_DEFAULTS_PER_TERM} "
            "for each term. The PDs are uncertain, and the AUC flatters the model."
        )
    # Row by row, so that equal rows tie exactly wherever they stand.
    score = (design * fit.coefficients).sum(axis=1)
    auc, auc_se = logit_estimator.area_under_curve(score, defaulted, weights, groups)
    z = fit.coefficients / fit.errors
    coefficients = {"term": terms, "coefficient": fit.coefficients, "se": fit.errors, "z": z}
    summary = {
        "observations": len(frame),
        "defaults": int(defaulted.sum()),
        "default_rate": np.average(defaulted, weights=weights),
        "auc": auc,
        "auc_se": auc_se,
        "pseudo_r2": fit.pseudo_r2,
    }
    sizes = {name: _sizes(frame[name]) for name in ratios}
    return LogitFit(
        pd.DataFrame(coefficients | {"p_value": 2 * ndtr(-np.abs(z))}),
        pd.DataFrame([summary]),
        ratios,
        levels,
        {name: float(values.median()) for name, values in sizes.items()},
        {name: (float(values.min()), float(values.max())) for name, values in sizes.items()},
    )
