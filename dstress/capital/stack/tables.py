"""The result of `capital_stack` as flat tables, for the command and the report."""

import pandas as pd
import xarray as xr

_BY_BANK = [
    *("provisions", "pillar1", "pillar2", "es_share", "srb", "srb_scenario", "srb_quarter"),
    *("osii_bucket", "osii_borderline", "osii_rate", "osii", "conservation", "ccyb", "buffer"),
    *("requirement", "cet1", "rwa", "surplus", "shortfall", "requirement_to_rwa", "surplus_to_rwa"),
    *("credit_rwa", "requirement_to_credit_rwa", "surplus_to_credit_rwa"),
    *("needs_authorisation", "rules"),
]


def bank_frame(stack: xr.Dataset) -> pd.DataFrame:
    """One row for each bank and one for the system, with the standard errors last."""
    frame = stack.drop_dims(["scenario", "quarter"]).to_dataframe().astype({"osii_bucket": "Int64"})
    frame = frame.assign(**{n: stack.attrs[n] for n in ("srb_scenario", "srb_quarter", "rules")})
    return frame.filter([*_BY_BANK, *(f"{name}_se" for name in _BY_BANK)]).reset_index()


def pillar2_frame(stack: xr.Dataset) -> pd.DataFrame:
    """The Pillar 2 add-on by quarter of the baseline and bank."""
    names = {"pillar2_path": "pillar2", "pillar2_path_se": "pillar2_se"}
    return stack[list(names)].to_dataframe(["quarter", "bank"]).rename(columns=names).reset_index()


def srb_frame(stack: xr.Dataset) -> pd.DataFrame:
    """The system's ES over the baseline's, by stress scenario and quarter, before any floor."""
    frame = stack[["excess_es", "excess_es_se"]].to_dataframe(["scenario", "quarter"])
    return frame.dropna(subset="excess_es").reset_index()
