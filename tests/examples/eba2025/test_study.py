"""The study on the EBA's 2025 exposures, from the published files to a report."""

import io
import shutil
from pathlib import Path

import pandas as pd
import pytest

from dstress import risk_measures, to_frame
from dstress.report import write_report
from tests.docs.pages import ROOT

FOLDER = ROOT / "examples" / "eba2025"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning")
def test_the_study_counts_each_exposure_once(shared_data, cli, simulate, tmp_path):
    rows = pd.read_csv(shared_data / "eba2025" / "te2025_exposures_2024q4.csv")
    risk = pd.read_csv(FOLDER / "segments.csv").merge(pd.read_csv(FOLDER / "assumed_risk.csv"))
    totals = rows[rows["country"] == "Total"]
    rows = totals.merge(risk)
    pds, lgds = (rows[name].str[:-1].astype(float) / 100 for name in ("assumed_pd", "assumed_lgd"))
    expected_loss = (rows["exposure_value"] * pds * lgds).sum()

    study = Path(shutil.copytree(FOLDER, tmp_path / "example")) / "study.toml"
    study.write_text(study.read_text().replace("../../../shared/data", shared_data.as_posix()))
    checked = cli("check", study, "--format", "csv")
    assert "Notice" not in checked.err
    assert (
        f"kept {len(totals):,} row(s) with ead {totals['exposure_value'].sum():,.2f}" in checked.err
    )
    banks = pd.read_csv(io.StringIO(checked.out)).set_index("bank")
    assert len(banks) == 119 + 1
    assert banks.at["system", "ead"] == pytest.approx(rows["exposure_value"].sum())
    assert banks.at["system", "el"] == pytest.approx(expected_loss)

    cube = simulate(study)
    free, recession = to_frame(risk_measures(cube)).query("bank == 'system'").itertuples()
    assert abs(free.el - expected_loss) < 4 * free.el_se
    assert recession.el > 1.2 * free.el
    write_report(cube, tmp_path / "report.html")
    assert "assumed PDs and LGDs" in (tmp_path / "report.html").read_text("utf-8")
