"""Tables fit a terminal, read as people say them, and say what they leave out."""

import re
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

from dstress.cli import layout
from dstress.cli.layout import as_text, with_error
from dstress.cli.terminal import Screen
from tests.surface.commands import LINES

PARTS = ("path", "waterfall", "lines", "shortfall")
EVERY = LINES | {f"capital {part}": f"capital sheets.zarr --part {part}" for part in PARTS}
ONE_BLOCK = r"query|capital(?! --rel)|contributions(?! --sens)|reverse|check|solvency(?!.*bridge)"
FRACTION = r"(?!var_ratio|.*_by_)(.*_)?(ratio|share|probability|pd|lgd|hurdle|level|haircut)"
PLAIN = r".*(_pct|_bp|_scale|_hhi)|multiple|estimate|coef.*|amount|p_value|el|es|var|rwa|shortfall"


def printed_columns(text):
    """Each header with its cells, found by the rules beneath the headers."""
    for block in re.sub(r"(?ms)^(--format|Blank).*", "", text).split("\n\n"):
        lines = block.splitlines()
        for at in (at for at, line in enumerate(lines) if re.fullmatch(r"-[- ]*", line)):
            rows = lines[at + 1 :]
            for rule in re.finditer("-+", lines[at]):
                name, *cells = (x[slice(*rule.span())].strip() for x in [lines[at - 1], *rows])
                yield name, cells


@pytest.mark.slow
@pytest.mark.parametrize("name", EVERY)
def test_every_command_fits_and_has_its_ratios_in_percent(tiny, name, monkeypatch):
    monkeypatch.setattr(layout, "as_text", spy := Mock(wraps=as_text))
    text = tiny.printed(EVERY[name])
    table = spy.call_args.args[0]
    assert max(map(len, text.split("\n"))) <= 100
    if re.match(ONE_BLOCK, name):
        assert len(re.findall(r"^-[- ]*$", text, flags=re.MULTILINE)) == 1
    for header, cells in printed_columns(text):
        if header not in table or table[header].dtype.kind != "f" or not any(cells):
            continue
        in_percent = "%" in "".join(cells)
        if re.fullmatch(FRACTION, header) and "benchmark_mae" not in table:
            assert in_percent, header
        assert not (in_percent and re.fullmatch(PLAIN, header)), header
        values = table[header].dropna().to_numpy() * (100 if in_percent else 1)
        for cell in [cell for cell in cells if re.match(r"-?\d", cell)][:20]:
            figure, _, error = re.sub("[,%]", "", cell).partition(" ± ")
            half = 0.51 * 10.0 ** -len(figure.partition(".")[2])
            gap = abs(values - float(figure)).min()
            assert gap <= max(half, float(error or 0) / 2), (header, cell)
    if not re.match(r"compare|verify|irb-stress|simulated-stress|.*bridge", name):  # pivoted
        said = set(re.findall(r"[^\s,.:()]+", text))
        named = {column for column in table if re.fullmatch(r"[a-z]\w*(?<!_se)", str(column))}
        in_words = {"srb_scenario", "srb_quarter", "threshold", "model", "horizon"}
        assert named - in_words <= said


@pytest.mark.parametrize(
    ("value", "error", "sign", "shown"),
    [
        (446.512, 0.2119, "", "446.5 ± 0.2"),
        (606.31, 1.737, "", "606.3 ± 1.7"),
        (1_234_567, 3_456, "", "1,235,000 ± 3,000"),
        (446.512, 1e-12, "", "446.512 ± 0.001"),
        (-0.3, 4, "", "-0.3 ± 4.0"),
        (0.00042, 0.00007, "%", "0.00042% ± 0.00007%"),
        (99.9996, 0.03, "%", "99.9996% ± 0.03%"),
        (5, 0, "", "5.00 ± 0"),
    ],
)
def test_a_figure_is_rounded_to_its_error(value, error, sign, shown):
    assert " ± ".join(with_error(value, error, 2, sign)) == shown


def test_a_probability_is_never_rounded_away_and_a_blank_stays_blank():
    frame = pd.DataFrame({"probability": [0.5, 0.4, 0.3, 2e-7, 0, np.nan]})
    frame = frame.assign(probability_se=np.nan, probability_upper=1.92e-4, bank=list("ABCDEF"))
    cells = dict(printed_columns(as_text(frame, Screen())))["probability"]
    assert cells == ["50.00%", "40.00%", "30.00%", "0.000020%", "< 0.019%", ""]


@pytest.mark.parametrize("own", [{}, {"irb_pd": np.nan, "rules": "current"}])
def test_a_users_columns_get_no_percent_sign(own):
    frame = pd.DataFrame({"bank": ["A"], "cet1_ratio": 14.0, "low": 2.0, "probability": 30.0} | own)
    assert "%" not in as_text(frame, Screen())


@pytest.mark.parametrize("stem", ["Landesbank " * 14, "銀行" * 70, "x" * 300])
@pytest.mark.parametrize("figures", [2, 30])
def test_long_labels_wrap_and_nothing_vanishes(stem, figures):
    numbers = {f"column_{n}": [1000.0 + n, 2000.0 + n] for n in range(figures)}
    banks = [f"{stem}{middle}{stem}".strip() for middle in ("Nord", "Süd")]
    frame = pd.DataFrame({"scenario": "adverse", "bank": banks, **numbers, "none": np.nan})
    text = as_text(frame.assign(extra=1.5, **{stem: 7.0}), Screen(spare="extra"))
    assert max(map(cell_len, text.split("\n"))) <= 100
    assert text.startswith("scenario: adverse\n")
    assert text.endswith("--format csv adds extra.\nBlank throughout: none.\n")
    assert all(f"{value:,.0f}" in text for pair in numbers.values() for value in pair)
    letters = re.sub(r"[\s\d,.]", "", text)
    assert all(bank.replace(" ", "") in letters for bank in banks)


def test_rows_that_their_labels_do_not_tell_apart_are_numbered():
    frame = pd.DataFrame(np.ones((2, 20)), columns=[f"column_{n}" for n in range(20)])
    rows = [cells for name, cells in printed_columns(as_text(frame, Screen())) if name == "row"]
    assert rows == [["1", "2"]] * 3


def test_large_amounts_can_give_up_an_error_and_keep_the_figure():
    frame = pd.DataFrame([[1e12, 1e9] * 3], columns=["a", "a_se", "b", "b_se", "c", "c_se"])
    *table, last = as_text(frame, Screen(spare="a_se b_se")).splitlines()
    assert (len(table), table[-1].count("±"), table[-1].count("1,000,000,000,000")) == (3, 2, 3)
    assert last == "--format csv adds a_se."
