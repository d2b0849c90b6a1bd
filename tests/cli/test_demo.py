import dask
import pandas as pd
import pytest

import dstress
from dstress.synthetic import demo


@pytest.fixture
def small(monkeypatch, client):
    monkeypatch.setattr(demo, "BORROWERS", 2000)
    monkeypatch.setattr(demo, "FACTOR_DRAWS", 10_000)
    monkeypatch.setattr(demo, "HISTORIES", 8000)
    monkeypatch.setattr(demo, "LAST_QUARTER", "2015Q3")
    with dask.config.set({"scheduler-address": client.scheduler.address}):
        yield


@pytest.mark.slow
@pytest.mark.usefixtures("small")
def test_the_demo_goes_from_a_raw_register_to_a_report_and_spares_edits(cli, tmp_path):
    status, out, err = cli("demo", "--out", tmp_path)
    assert status == 0, err
    assert all(text in out for text in ["Synthetic 12", "oil crisis", "2015Q3", "requirement"])
    assert "Synthetic banking system" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert dstress.open_cube(tmp_path / "cube.zarr")["simulated"].sum() == 7
    assert (
        out.split("The capital stack")[1].count("Synthetic 12") == 1
    )  # its row of the capital stack
    assert out.index("2028Q4") < out.index("requirement")
    assert f"Open {tmp_path / 'path' / 'report.html'} first" in err
    assert out.index("requirement") < out.index("Charge-offs:") < out.rindex("low_p5")
    assert "own model gives its income" in (tmp_path / "banks" / "report.html").read_text("utf-8")
    assert "extrapolates" not in err
    assert "Warning" not in err
    assert 'type="search"' in (tmp_path / "path" / "report.html").read_text(encoding="utf-8")
    assert cli("demo", "--out", tmp_path).out == out

    # The command in the path's comment gives the very link that the demo ran.
    rates, macro, settings, link = (
        tmp_path / "path" / name for name in ["rates.csv", "macro.csv", "settings.toml", "l.json"]
    )
    assert cli("calibrate", "link", rates, macro, "--settings", settings, "--out", link).status == 0
    assert link.read_bytes() == link.with_name("link.json").read_bytes()

    # The command in the study's comment gives the very register that the demo ran.
    raw, mapping, again = (
        tmp_path / name for name in ["raw_register.csv", "industries.csv", "r.csv"]
    )
    assert cli("prepare", raw, "--mapping", mapping, "--out", again).status == 0
    assert again.read_bytes() == (tmp_path / "register.csv").read_bytes()

    (tmp_path / "variance.csv").write_text("mine")
    status, _, err = cli("demo", "--out", tmp_path)
    assert (status, "variance.csv" in err) == (2, True)
    assert (tmp_path / "variance.csv").read_text() == "mine"


@pytest.mark.slow
def test_the_baseline_is_near_the_run_rate_and_the_adverse_two_to_three_times_it(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(demo, "BORROWERS", 200)
    demo.write_demo(tmp_path)
    yearly = pd.read_csv(tmp_path / "register.csv").eval("ead * pd * lgd").sum()
    losses = dstress.expected_losses(tmp_path / "path" / "study.toml").query("bank == 'system'")
    path = losses.pivot(index="quarter", columns="scenario", values="el")
    # The run rate is a first year's loss. Later years have fewer loans, as none is replaced.
    assert 0.85 < path["baseline"].head(4).sum() / yearly < 1.15
    assert 2 < path["adverse"].sum() / path["baseline"].sum() < 3
