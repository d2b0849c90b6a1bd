"""The figures on each bank's page, against the commands' and against cases worked by hand."""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dstress
from dstress.projection.lines import LINES
from dstress.report import write_report
from dstress.report.banks.blocks import HEIGHT, Block
from dstress.report.sections.solvency.paths import DRIVERS
from tests.projection.test_lines import BANK, PLAIN
from tests.projection.test_study import printed
from tests.report.cubes import Page, path_of
from tests.studies import loans, path_study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.ThinTailWarning", "ignore::dstress.Notice")


def bank_pages(path):
    """Each bank's blocks, in the order of the list, and the banks that are open at first."""
    text = path.read_text("utf-8")
    data = json.loads(re.search('id="bank-data">(.*?)</script>', text)[1])
    names = re.findall(r'<a id="bank-\d+">(.*?)</a>', text)
    pages = [[Block(*(data["parts"][i] for i in one)) for one in page] for page in data["pages"]]
    return dict(zip(names, pages, strict=True)), [names[place] for place in data["opened"]]


def find(page, start):
    return next(block for block in page if block.text.startswith(start))


def cells(page, start):
    block = find(page, start)
    values = np.reshape(block.values.split("|"), (len(block.labels), -1))
    return pd.DataFrame(values, block.labels, block.head[1:])


def value(text):
    return float(re.sub("[,%]", "", text).replace("−", "-").replace("–", "0"))


def drawn(page):
    """The lines of the first chart in the axis's unit, and the step to which they are rounded."""
    block = next(block for block in page if block.kind == "fans")
    low, high = value(block.labels[0]), value(block.labels[-1])
    steps = [list(map(int, re.findall(r"-?\d+", line))) for line in block.values.split("|")[:8]]
    return [low + np.cumsum(line) * (high - low) / HEIGHT for line in steps], (high - low) / HEIGHT


def assert_rounded(texts, figures):
    """Each text is its figure, to the last digit that it has."""
    for text, figure in zip(np.ravel(texts), np.ravel(figures), strict=True):
        scaled = 100 * figure if text.endswith("%") else figure
        if text[0] in "<>":
            assert (scaled < value(text[1:])) == (text[0] == "<")
        else:
            decimals = len(text.rstrip("%").partition(".")[2])
            assert abs(value(text) - scaled) <= 0.5001 * 10**-decimals, (text, figure)


@pytest.mark.slow
def test_every_figure_on_a_page_is_that_of_the_commands(full_cube, cli, tmp_path):
    out = tmp_path / "report.html"
    assert cli("report", full_cube, "--out", out, "--bank", "C", "--bank", "A").status == 0
    pages, opened = bank_pages(out)
    assert (list(pages), set(opened)) == (["B", "A", "C"], {"A", "C"})
    assert "Debtor" not in out.read_text("utf-8")
    assert "exhausting" not in Page(out).sections["findings"]
    part = cache(lambda *name: printed(cli, "capital", full_cube, *name))
    breaks = printed(cli, "reverse", full_cube, "--scale", "bad", "--from", "baseline")
    breaks = breaks.set_index("bank")
    assert breaks["multiple"].between(0.1, 5).any()
    listed = {
        name: re.split("<td[^>]*>", row)
        for name, row in re.findall(r'<a id="bank-\d+">(.*?)</a>(.*)</tr>', out.read_text("utf-8"))
    }
    for bank, page in pages.items():

        def own(name, scenario, bank=bank):
            rows = part("--part", name) if name else part()
            return rows[(rows["bank"] == bank) & (rows["scenario"] == scenario)]

        ratios = cells(page, "The CET1 ratio, and")
        worst, reference = ratios.index[:2]
        assert (len(ratios), reference) == (4, "baseline")
        for name, row in ratios.iterrows():
            low = own("low", name).assign(shortfall=own("", name)["shortfall"].max()).iloc[0]
            assert row.pop("… in") == low["low_quarter"]
            keys = ["start", "low", "end", "low_p5", "low_p1", "breach_probability", "shortfall"]
            assert_rounded(row, low[keys])
        lines, step = drawn(page)
        fan = own("fan", worst)[["cet1_ratio", "p1", "p99", "p5", "p95", "p25", "p75"]]
        wanted = 100 * np.vstack([own("", worst)["hurdle"], fan.T])
        assert_allclose(np.array(lines)[:, 1:], wanted, atol=0.5001 * step, rtol=0)
        for name in (worst, reference):
            steps, low = cells(page, "What moves")[name], own("low", name)
            assert_rounded(steps.iloc[[0, -1]], low[["start", "end"]])
            changes = own("waterfall", name).set_index("driver")["change"].rename(DRIVERS)
            assert_rounded(steps[1:-1].reindex(changes.index, fill_value="0.00"), 100 * changes)
            years, flows = cells(page, f"Lines by year in “{name}”"), own("lines", name)
            flows = flows.groupby(["line", flows["quarter"].str[:4]])["amount"].sum()
            for line in (line for line in LINES if line.name in flows):
                texts = years.reindex([line.title], fill_value="0.000")
                assert_rounded(texts, line.sign * flows[line.name])
            closing = own("", name)[["cet1", "rwa"]][3::4].T
            assert_rounded(years.iloc[-2:], closing)
            assert years.iloc[0, 1:].tolist() == years.iloc[-2, :-1].tolist()
            keys = ["economic_low", "outflow", "survivable_share", "capital_failure_probability"]
            runs = own("runs", name)[[*keys, "liquidity_failure_probability"]]
            assert_rounded(cells(page, "Runs").loc[name], runs)
        hurdles = own("hurdles", worst)[["hurdle", "breach_probability"]]
        assert_rounded(cells(page, "Each hurdle"), hurdles.T)
        shocks = part("--part", "irrbb").query("bank == @bank")
        if len(shocks):
            assert_rounded(cells(page, "Basel"), shocks[["eve_change_ratio", "nii_change_ratio"]].T)
        multiple, quarter, _ = breaks.loc[bank]
        if multiple > 0:
            assert re.search(f"breaking point is {multiple:.2f} .* in {quarter}", page[0].text)
        else:
            assert ("point is 0" if multiple == 0 else "no breaking point up to 5") in page[0].text
        assert listed[bank][-6:-4] == ratios.iloc[0, :2].tolist()
        assert listed[bank][-1] == (f"{multiple:.2f}" if multiple >= 0 else "&gt;5")


@pytest.mark.slow
def test_the_largest_risks_are_exact_means_and_names_need_the_option(simulate, tmp_path):
    register = loans(7, ead=np.arange(100.0, 800, 100), factor=list("AAABBBC"), lgd=0.5, pd=0.1)
    cube = simulate(path_study(register, 4, 0.0, factor_draws=200))
    write_report(cube, tmp_path / "report.html", names=True)
    page = bank_pages(tmp_path / "report.html")[0]["X"]
    factors, borrowers = cells(page, "Largest risks"), cells(page, "The borrowers")
    assert factors.index.tolist() == ["B", "C", "A"]
    assert borrowers.index.tolist() == ["b6", "b5", "b4", "b3", "b2"]
    each = cube["loss"].sum("quarter").values.ravel()
    total = factors["Mean loss"].map(value).sum()
    assert abs(total - each.mean()) < 4 * each.std() / np.sqrt(each.size)
    for rows, exposures in [(factors, [1500, 700, 600]), (borrowers, [700, 600, 500, 400, 300])]:
        assert_rounded(rows["Exposure"], exposures)
        assert_rounded(rows["Share of loss"], np.divide(exposures, 2800))


@pytest.mark.slow
def test_a_bank_worked_by_hand_in_its_own_worst_scenario(tmp_path):
    # Each earns 5 a quarter. A loses 15 a quarter in "oil", and B 25 in "homes".
    losses = {"baseline": [1, 1], "oil": [15, 1], "homes": [1, 25]}
    cube = path_of({s: np.tile(np.c_[x], (5, 1, 4)) for s, x in losses.items()}, ["A", "B"])
    banks = pd.DataFrame([{"bank": name} | BANK for name in "AB"])
    result = dstress.project_capital(cube, PLAIN, banks=banks, draws=False)
    write_report(None, tmp_path / "report.html", include=[result])
    pages, opened = bank_pages(tmp_path / "report.html")
    assert (list(pages), opened) == (["B", "A"], ["B"])
    page = pages["A"]
    assert "“oil”, the CET1 ratio falls from 10.0% to 5.0%, against a hurdle of 7%" in page[0].text
    assert "breaking point" not in page[0].text
    html = (tmp_path / "report.html").read_text("utf-8")
    assert "Banks are ranked by their low point. The breaking point is blank. It needs" in html
    assert cells(page, "The CET1 ratio, and")["Shortfall"].map(value).tolist() == [20, 0, 0]
    years = cells(page, "Lines by year in “oil”").map(value)
    assert years.columns.tolist() == ["2026", "2027Q1"]
    assert years["2026"].tolist() == [100, 40, 10, -30, -60, 60, 1000]
    steps = ["10.00%", "+5.00", "+1.25", "−3.75", "−7.50", "5.00%"]
    assert cells(page, "What moves")["oil"].tolist() == steps
    assert find(page, "What moves").bars == [0, 62, 92, 100, 77, 31, 0]  # of 16.25%
    (hurdle, ratio, *bands), step = drawn(page)
    assert_allclose([hurdle, ratio], [[7] * 6, [10, 9, 8, 7, 6, 5]], atol=step / 2)
    assert not any(map(len, bands))
    assert "bands" not in page[1].text


def test_without_income_a_page_has_the_loss_fan_against_cet1(tmp_path):
    loss = np.tile(np.arange(1.0, 101), (6, 2, 20))
    cube, out = path_of({"crash": loss}, ["A", "B"]), tmp_path / "report.html"
    write_report(cube, out, banks=pd.DataFrame({"bank": ["A", "B"], "cet1": [1e6, 450]}))
    pages, _ = bank_pages(out)
    assert list(pages) == ["B", "A"]
    assert_rounded(cells(pages["B"], "The cumulative"), [303, 570, 600, 303 / 450, 0.25])
    assert_rounded(cells(pages["B"], "The mean loss by year"), [202, 101])
    (cet1, *lines), step = drawn(pages["B"])
    assert_allclose(cet1, 450, atol=step / 2)
    assert_allclose(lines, np.outer([50.5, 1, 100, 5, 95, 25, 75], range(7)), atol=0.5001 * step)
    assert "the central 50%, 90%, 99% of" in pages["B"][1].text
    assert not len(drawn(pages["A"])[0][0])  # its CET1 would flatten the fan
