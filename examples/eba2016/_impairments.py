"""The impairments that the EBA projected in its 2016 stress test."""

from pathlib import Path

import pandas as pd

from examples._common import read_data

CLASSES = {
    "Central banks and central governments": "sovereign",
    "Corporates": "corporate",
    "Institutions": "institutions",
    "Retail": "retail",
}


def read_impairments(folder: Path) -> pd.DataFrame:
    """Projected rates times the exposures of 2015, in EUR m.

    Rows are by `scenario`, `year`, `bank`, `asset_class` and `factor`. The factor is a country, or
    "Other" for what the countries leave of the bank's total.
    """
    keys = ["LEI_code", "Country", "Exposure"]
    amounts = read_data(folder / "eba_exposures_2016.csv", [*keys, "Bank_name"], ["Total_Amount"])
    rates = read_data(
        folder / "eba_impairments_2016.csv", [*keys, "Scenario"], ["Period", "Impairment_rate"]
    )
    amounts = amounts[amounts["Exposure"].isin(list(CLASSES))]
    rows = rates.merge(amounts, on=keys, validate="many_to_one")
    rows = pd.DataFrame(
        {
            "scenario": rows["Scenario"].str.split().str[0].str.lower(),
            "year": (rows["Period"] // 100).astype(int).astype(str),
            "bank": rows["Bank_name"],
            "asset_class": rows["Exposure"].map(CLASSES),
            "factor": rows["Country"].replace("Total", "Other"),
            "impairments": rows["Impairment_rate"] * rows["Total_Amount"],
        }
    )
    countries = rows[rows["factor"] != "Other"]
    less_countries = countries.assign(factor="Other", impairments=-countries["impairments"])
    return pd.concat([rows, less_countries]).groupby(list(rows)[:-1], as_index=False).sum()
