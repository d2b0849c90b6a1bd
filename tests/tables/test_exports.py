"""The files of Spark, Stata and SAS."""

import datetime
import io
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from dstress import InputError
from dstress.tables import Date, Label, Number, read_table

CASES = Path(__file__).parents[1] / "cases" / "exports"
COLUMNS = [
    Label("bank"),
    Number("ead", unit="amount"),
    Number("lgd", required=False),
    Date("day", required=False),
]


def read(path):
    return read_table(path, COLUMNS, what="table").frame


def write(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, use_deprecated_int96_timestamps=True)
    return path


def test_a_folder_with_partitions_and_parts_that_differ(tmp_path):
    write(tmp_path / "bank=007" / "part-0.parquet", ead=[1])
    write(tmp_path / "bank=010" / "part-0.parquet", ead=[2.5], lgd=[0.5])
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "bank=007" / ".part-0.parquet.crc").write_bytes(b"crc")
    found = read(tmp_path).fillna(-1).to_dict("list")
    assert found == {"bank": ["007", "010"], "ead": [1, 2.5], "lgd": [-1, 0.5]}


@pytest.mark.parametrize(
    ("name", "cause"), [("_delta_log", "Delta table"), ("_temporary", "has not finished")]
)
def test_folders_whose_files_are_not_the_rows(tmp_path, name, cause):
    write(tmp_path / "part-0.parquet", bank=["A"], ead=[1])
    (tmp_path / name).mkdir()
    with pytest.raises(InputError, match=cause):
        read(tmp_path)


def test_a_folder_of_other_files(tmp_path):
    with pytest.raises(InputError, match="holds no Parquet files"):
        read(tmp_path)
    (tmp_path / "loans.csv").write_text("bank,ead\nA,1\n")
    with pytest.raises(InputError, match="cannot read it as Parquet"):
        read(tmp_path)


def test_sparks_far_dates(tmp_path):
    path = write(tmp_path / "p.parquet", bank=["A"], ead=[1], day=[datetime.datetime(9999, 12, 31)])
    assert read(path)["day"].tolist() == read(tmp_path)["day"].tolist() == ["9999-12-31"]


@pytest.mark.parametrize(
    ("banks", "right"),
    [
        (pa.array([b"N", "Ä".encode()]), ["N", "Ä"]),
        (pa.array([b"\xff\x01", b"\xff\x02"], pa.binary(2)), ["ff01", "ff02"]),
        (pa.array([0, 10**20 + 1], pa.decimal128(38, 10)), ["0", str(10**20 + 1)]),
        (pa.array([10, Decimal("1.5")], pa.decimal128(38, 10)), ["10", "1.5"]),
    ],
)
def test_binary_and_decimal_columns(tmp_path, banks, right):
    amounts = pa.array([Decimal("1.234"), Decimal("0.45")], pa.decimal128(38, 18))
    found = read(write(tmp_path / "p.parquet", bank=banks, ead=amounts))
    assert found.to_dict("list") == {"bank": right, "ead": [1.234, 0.45]}


def test_bytes_in_a_frame_are_text():
    assert read(pd.DataFrame({"bank": ["Ä".encode()], "ead": 1}))["bank"].tolist() == ["Ä"]


def test_stata_with_value_labels_single_precision_and_blanks(tmp_path):
    frame = pd.DataFrame({"bank": pd.Categorical(["N", "S"]), "ead": [1, 2]})
    frame["lgd"], frame["day"] = np.float32([0.45, np.nan]), pd.Timestamp("2026-03-31")
    frame.to_stata(path := tmp_path / "book.dta", write_index=False, convert_dates={"day": "td"})
    rows = [["N", 1, 0.45, "2026-03-31"], ["S", 2, -1, "2026-03-31"]]
    assert read(path).fillna(-1).to_numpy().tolist() == rows


@pytest.mark.parametrize("name", ["book.sas7bdat.gz", "book.xpt"])
def test_sas(name):
    """ReadStat wrote both. The first has its block of names sized in full, as pandas needs it."""
    rows = [["N", 100, 0.45], ["S", 0, -1]]
    assert read(CASES / name).fillna(-1).to_numpy().tolist() == rows


@pytest.mark.parametrize("suffix", [".parquet", ".dta", ".sas7bdat", ".xpt"])
def test_a_damaged_export_is_named(tmp_path, suffix):
    (path := tmp_path / f"book{suffix}").write_text("bank,ead\nA,1\n")
    with pytest.raises(InputError, match=f"book{suffix}: cannot read it as"):
        read(path)


@pytest.mark.parametrize("blank", [".", ".a", ".Z", "._"])
def test_their_blanks_in_csv_take_the_default_maturity(cli, tmp_path, blank):
    (path := tmp_path / "sas.csv").write_text(
        "BANK,BORROWER,ASSET_CLASS,EAD,PD,LGD,MATURITY\n"
        f"X,a,corporate,100,0.01,0.45,{blank}\nX,b,corporate,200,0.01,0.45,2.5\n"
    )
    outcome = cli("irb", path, "--format", "csv")
    # Basel II, Annex 5: 92.32% at a PD of 1%, an LGD of 45% and 2.5 years
    rwa = pd.read_csv(io.StringIO(outcome.out))["rwa"].iloc[0]
    assert rwa == pytest.approx(300 * 0.9232, abs=300 * 0.00005)
