"""The page as headless Chromium lays it out and prints it."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from dstress.report import write_report
from tests.report.cubes import NAMES, random_cube

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1000,800 --no-pdf-header-footer"
)
PROBE = """<script>
const all = selector => [...document.querySelectorAll(selector)];
const box = element => element.getBoundingClientRect();
const sticksOut = (a, b) => a.left < b.left - 1 || a.right > b.right + 1;
document.body.dataset.probe = JSON.stringify({
  title: document.title,
  scripts: document.scripts.length,
  requests: performance.getEntriesByType("resource").length,
  height: document.documentElement.scrollHeight,
  tooWide: all("html, .table").filter(e => e.scrollWidth > e.clientWidth).length,
  cutOff: all("svg text").filter(e => sticksOut(box(e), box(e.closest("svg")))).length,
  smallest: Math.min(...all("svg text").map(e => box(e).height)),
  cells: [...new Set(all("td:first-child").map(e => e.textContent))],
});
</script>"""

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH"),
    pytest.mark.filterwarnings("ignore::dstress.errors.ThinTailWarning"),
]


def probed(page, probe, pdf):
    """What a script finds in the page, which is then printed."""
    # Without its security policy the page may run the probe, and any name that was not escaped.
    text = re.sub("<meta http-equiv[^>]*>", "", page.read_text("utf-8"))
    page.write_text(text.replace("</body>", probe + "</body>"), "utf-8")
    command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={page.parent / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium does not start as root without it
    command += ["--dump-dom", f"--print-to-pdf={pdf}", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()

    return json.loads(html.unescape(re.search('data-probe="([^"]*)"', shown)[1]))


@pytest.mark.parametrize(("count", "quarters"), [(1, 1), (12, 3), (1500, 1)])
def test_the_page_fits_the_window_and_a_few_sheets_of_paper(tmp_path, count, quarters):
    cube, banks = random_cube(count, quarters=quarters)
    page, pdf = tmp_path / "report.html", tmp_path / "report.pdf"
    write_report(cube, page, banks=banks, level=0.9, var_level=0.9, title="Synthetic")
    seen = probed(page, PROBE, pdf)
    assert (seen["title"], seen["scripts"], seen["requests"]) == ("Synthetic", 1, 0)
    assert (seen["tooWide"], seen["cutOff"]) == (0, 0)
    assert seen["smallest"] >= 10
    assert seen["height"] < 8000
    assert {NAMES[0], *banks["bank"]} <= set(seen["cells"])
    assert 2 <= len(re.findall(rb"/Type /Page\b", pdf.read_bytes())) <= 8
