"""Any content gives a checked table or our own error, and any way of saving gives the same one."""

import csv
import io
import math

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dstress import InputError, TableFile
from dstress.portfolio import read_register
from dstress.tables import Date, Label, Number, Quarter, read_correlations, read_series, read_table

pytestmark = pytest.mark.filterwarnings("ignore::dstress.errors.Notice")

COLUMNS = [Label("bank"), Number("ead", low=0, unit="amount"), Number("pd", low=0, high=1)]
HEADERS = ["bank", "borrower", "factor", "ead", "pd", "lgd", "count", "date", "", "PD", "%"]
ODD = [
    "",
    " ",
    "Total",
    "1,234",
    "1e999",
    "-inf",
    "nan",
    "5%",
    "%",
    "1e308",
    '"',
    "=1",
    "٣",
    "9" * 400,
]
ODD += ["2026Q1", "0000-01-01", "31/02/2026", "1e-999999999%", "\x00", "'", "inf%", "0", "1", "0.5"]
CELLS = st.sampled_from(ODD) | st.text(max_size=4) | st.floats().map(repr)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "table.csv"


def read_in_every_way(source):
    """A reader either refuses, naming the source, or returns what it promises."""

    def register():
        frame = read_register(source).frame
        return frame["pd"].between(0, 1).all() and frame["ead"].map(math.isfinite).all()

    def periods():
        columns = [Date("date", required=False), Quarter("bank", required=False)]
        return len(read_table(source, columns, what="table").frame)

    def matrix():
        frame = read_correlations(source)[1]
        return frame.equals(frame.T)

    def series():
        return read_series(source, what="history")[1].index.is_unique

    for reader in (register, periods, matrix, series):
        try:
            sound = reader()
        except InputError as error:
            sound = "table.csv" in str(error) or "DataFrame" in str(error)
        assert sound, reader.__name__


@given(st.sampled_from([b"", b"PAR1", b"PK\x03\x04", b"\xff\xfe", b'sep="\n']), st.binary())
def test_any_bytes(file, start, rest):
    file.write_bytes(start + rest)
    read_in_every_way(file)


@pytest.mark.slow
@settings(max_examples=30)
@given(st.data(), st.sampled_from(",;\t"))
def test_any_cells(file, data, delimiter):
    names = st.lists(st.sampled_from(HEADERS), min_size=1, max_size=3)
    header = data.draw(names | st.just(HEADERS[:7]))
    row = st.tuples(*[st.just("1") | CELLS] * len(header))
    rows = data.draw(st.lists(row, max_size=3))
    text = "\n".join(map(delimiter.join, [header, *rows]))
    file.write_bytes(text.encode())
    read_in_every_way(file)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.lists(st.tuples(*[CELLS | st.floats() | st.none() | st.booleans()] * 2), max_size=3))
def test_any_frame(rows):
    sound = {"bank": "1", "borrower": "a", "factor": "A", "lgd": 1}
    read_in_every_way(pd.DataFrame(rows, columns=["ead", "pd"]).assign(**sound))


@pytest.mark.slow
@given(
    rows=st.lists(
        st.tuples(
            st.text("aé€ ,;'\"0", min_size=1).map(str.strip).filter(bool),
            st.integers(0, 10**12),
            st.integers(0, 10**6),
        ),
        min_size=1,
        max_size=4,
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([",.", ".,", "'.", " ,"]),
    percent=st.booleans(),
    title=st.sampled_from(["", "Loans, by bank\n\n"]),
)
def test_any_way_of_saving_reads_back(file, rows, encoding, delimiter, marks, percent, title):
    def local(text):
        return text.translate(str.maketrans(",.", marks))

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerow(["Bank", " EAD ", "pd"])
    for bank, cents, millionths in rows:
        share = f"{millionths / 1e4:.4f}%" if percent else f"{millionths / 1e6:.6f}"
        writer.writerow([bank, local(f"{cents / 100:,.2f}"), local(share)])
    file.write_bytes((title + text.getvalue()).encode(encoding))
    # By chance, one row can be the sum of the others.
    frame = read_table(TableFile(file=file, accept=["totals"]), COLUMNS, what="table").frame
    assert frame.to_numpy().tolist() == [[bank, a / 100, b / 1e6] for bank, a, b in rows]
