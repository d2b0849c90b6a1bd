"""The Systemic CCA example, on synthetic data."""

import pytest

from dstress import Notice
from examples.papers import systemic_cca


@pytest.mark.slow
def test_synthetic_market(client, tmp_path, capsys):
    with pytest.warns(Notice):
        result = systemic_cca.main(["--out", str(tmp_path), "--step", "20"], client)
    assert "no bank, price or spread here is real" in capsys.readouterr().out
    es = result["merton_es"].to_series()
    assert es.idxmax().year == 2023  # the year of the crisis
    assert es.max() > 50 * max(es.iloc[0], es.iloc[-1])
    assert result["merton_share"].sel(date=es.idxmax()).idxmax() == "Alder"
    assert (tmp_path / "report.html").is_file()
