"""The page as headless Chromium lays it out and prints it."""

import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

import dstress
from dstress.report import write_report
from tests.report.cubes import NAMES, random_cube, random_path

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1000,800 --no-pdf-header-footer "
    "--virtual-time-budget=10000"
)
PROBE = """
const all = selector => [...document.querySelectorAll(selector)];
const box = element => element.getBoundingClientRect();
const sticksOut = (a, b) => a.left < b.left - 1 || a.right > b.right + 1;
const seen = {
  title: document.title,
  scripts: document.scripts.length,
  requests: performance.getEntriesByType("resource").length,
  height: document.documentElement.scrollHeight,
  tooWide: all("html, .table").filter(e => e.scrollWidth > e.clientWidth).length,
  cutOff: all("svg text").filter(e => sticksOut(box(e), box(e.closest("svg")))).length,
  smallest: Math.min(...all("svg text").map(e => box(e).height)),
  cells: [...new Set(all("td:first-child").map(e => e.textContent))],
};
"""
STEPS = """
const listed = () => all("#bank-list tbody tr").map(e => [...e.cells].map(c => c.textContent));
const opened = () => all("article h3").map(e => e.textContent);
const press = text => all("button").find(e => e.textContent === text).click();
const type = text => {
  all("input")[0].value = text;
  all("input")[0].dispatchEvent(new Event("input"));
  return listed().map(row => row[0]);
};
const go = action => new Promise(done => {
  addEventListener("hashchange", done, { once: true });
  action();
});
const enter = () => all("input")[0].dispatchEvent(new KeyboardEvent("keydown", { key: "Enter" }));
window.print = () => {};  // Chromium prints once the steps are done
"""
HOSTILE = [
    *NAMES,
    "</script><img src=x onerror=document.title=2><!--",
    "\"double\" 'single' a|b",
    "__proto__",
    "constructor",
    "\u202eBank \u200fمصرف",
    "Crédit " + "W" * 400,
]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH"),
    pytest.mark.filterwarnings("ignore::dstress.errors.ThinTailWarning", "ignore::dstress.Notice"),
]


def probed(page, pdf, steps=""):
    """What a script finds in the page after some steps. The page is then printed."""
    probe = f"(async () => {{{PROBE}{STEPS}{steps}"
    probe += "document.body.dataset.probe = JSON.stringify(seen)})()"
    digest = base64.b64encode(hashlib.sha256(probe.encode()).digest()).decode()
    # The policy stays in force, and admits the probe beside the page's own script.
    text = re.sub(
        "data:(?:; script-src)?",
        f"data:; script-src 'sha256-{digest}'",
        page.read_text("utf-8"),
        count=1,
    )
    page.write_text(text.replace("</body>", f"<script>{probe}</script></body>"), "utf-8")
    command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={page.parent / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium does not start as root without it
    command += ["--dump-dom", f"--print-to-pdf={pdf}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()

    return json.loads(html.unescape(re.search('data-probe="([^"]*)"', shown)[1]))


def sheets(pdf):
    return len(re.findall(rb"/Type /Page\b", pdf.read_bytes()))


@pytest.fixture(scope="module")
def projection(full_cube):
    return dstress.project_capital(full_cube, level=None)


def many(result, names):
    """The result for more banks, each of whose figures is moved at random."""
    result, rng = result.isel(bank=np.arange(len(names)) % 2), np.random.default_rng(1)
    for name, x in result.items():
        if "bank" in x.dims and x.dtype.kind == "f" and not re.search("hurdle|required", name):
            size = 1 if re.search("probability|fan|ratio|low$", name) else 1000
            result[name] = x * size * rng.uniform(0.9, 1, x.shape)
    return result.assign_coords(bank=names).assign_attrs(banks=len(names))


@pytest.mark.parametrize(("count", "quarters"), [(1, 1), (12, 3), (1500, 1)])
def test_the_page_fits_the_window_and_a_few_sheets_of_paper(tmp_path, count, quarters):
    cube, banks = random_cube(count, quarters=quarters)
    page, pdf = tmp_path / "report.html", tmp_path / "report.pdf"
    write_report(cube, page, banks=banks, level=0.9, var_level=0.9, title="Synthetic")
    seen = probed(page, pdf)
    assert (seen["title"], seen["scripts"], seen["requests"]) == ("Synthetic", 1, 0)
    assert (seen["tooWide"], seen["cutOff"]) == (0, 0)
    assert seen["smallest"] >= 10
    assert seen["height"] < 8000
    assert {NAMES[0], *banks["bank"]} <= set(seen["cells"])
    assert 2 <= sheets(pdf) <= 8


def test_hostile_labels_stay_text_in_the_list_and_on_every_page(projection, tmp_path):
    result = many(projection, HOSTILE).assign_coords(scenario=["baseline", *HOSTILE[5::2]][:4])
    page, pdf = tmp_path / "report.html", tmp_path / "report.pdf"
    write_report(None, page, include=[result], title="Synthetic", unit=HOSTILE[5])
    steps = """
    seen.pages = [];
    for (const link of all("#bank-list a")) {
      await go(() => link.click());
      const wide = all("html, article, article > div").some(e => e.scrollWidth > e.clientWidth + 1);
      seen.pages.push([link.textContent, ...opened(), document.activeElement.localName, wide]);
    }
    seen.found = ["__proto__", "/script><img", "CREDIT w", "(", "nobody"].map(type);
    seen.after = [document.title, all("img").length, document.scripts.length];
    type("credit");
    if (all("#bank-list a")[0].hash !== location.hash) await go(enter);
    press("Print this page");
    """
    seen = probed(page, pdf, steps)
    names = [name.replace("\u202e", r"\u202e").replace("\u200f", r"\u200f") for name in HOSTILE]
    assert sorted(seen["pages"]) == sorted([name, name, "article", False] for name in names)
    assert seen["found"] == [["__proto__"], [HOSTILE[5]], [HOSTILE[-1]], [NAMES[1]], []]
    assert (seen["after"], seen["requests"], sheets(pdf)) == (["Synthetic", 0, 3], 0, 1)


def test_two_thousand_banks_are_searched_and_sorted_in_a_small_file(projection, tmp_path):
    names = [f"Synthetic Savings and Loan Cooperative {i:04}" for i in range(2000)]
    page, pdf = tmp_path / "report.html", tmp_path / "report.pdf"
    write_report(None, page, include=[many(projection, names)])
    assert page.stat().st_size < 9e6  # the sections on the cube's losses add less than 1 MB
    assert len(re.findall('<a id="bank-', page.read_text("utf-8"))) == 2000  # without the script
    steps = """
    seen.sorted = ["Shortfall", "Shortfall", "Bank"].map(title => (press(title), listed()));
    seen.found = type("123 LOAN");
    await go(enter);
    seen.opened = opened();
    press("Back to the list");
    seen.focus = document.activeElement.textContent;
    type("");
    """
    seen = probed(page, pdf, steps)
    up, down = ([float(row[-1].replace(",", "")) for row in rows] for rows in seen["sorted"][:2])
    assert up == sorted(up) == down[::-1] != down
    assert [row[0] for row in seen["sorted"][2]] == names
    assert seen["found"] == [name for name in names if "123" in name]
    assert seen["opened"] == [seen["focus"]] == [names[123]]
    assert sheets(pdf) <= 15


def test_the_fullest_page_prints_on_one_sheet(full_cube, tmp_path):
    page, pdf = tmp_path / "report.html", tmp_path / "report.pdf"
    write_report(full_cube, page, bank=["A", "B"], names=True)
    steps = """
    seen.opened = opened().sort();
    seen.labels = all("article th").map(e => e.textContent);
    seen.drawn = ["svg", "polygon", "polyline", "b"].map(tag => all(`article ${tag}`).length / 2);
    press("Print this page");
    """
    seen = probed(page, pdf, steps)
    assert (seen["opened"], seen["drawn"]) == (["A", "B"], [4, 12, 8, 0])
    assert {"<b>Mills", "Debtor b7", "Parallel up", "Survivable run"} <= set(seen["labels"])
    assert (seen["tooWide"], seen["cutOff"], sheets(pdf)) == (0, 0, 1)


def test_each_open_page_adds_one_sheet_to_the_printed_report(tmp_path):
    cube, banks = random_path(5)
    page, pdf, counts = tmp_path / "report.html", tmp_path / "report.pdf", []
    for chosen in (NAMES[2:3], NAMES[:3]):
        write_report(cube, page, banks=banks, bank=chosen, overwrite=True)
        seen = probed(page, pdf, "seen.opened = opened().sort();")
        assert (seen["opened"], seen["tooWide"], seen["cutOff"]) == (sorted(chosen), 0, 0)
        counts.append(sheets(pdf))
    assert counts[1] == counts[0] + 2
