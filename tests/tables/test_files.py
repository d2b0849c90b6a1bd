"""Compressed files, and a range of cells in a text file."""

import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest

from dstress import limits
from dstress.errors import InputError
from dstress.tables import Label, Number, TableFile, read_table

TEXT = "bank;ead\nÄ;1,5\n".encode("utf-16")
COLUMNS = [Label("bank"), Number("ead")]


def zipped(content, names=("data/", "data/book.csv", "__MACOSX/data/._book.csv")):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return out.getvalue()


PACKERS = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress, ".ZIP": zipped}


@pytest.fixture
def read(tmp_path):
    def read(content, suffix="", **keys):
        (path := tmp_path / f"book [1].csv{suffix}").write_bytes(content)
        table = read_table(TableFile(file=path, **keys), COLUMNS, what="table")
        return table.frame.reset_index().to_numpy().tolist()

    return read


@pytest.mark.parametrize("suffix", PACKERS)
def test_compression_is_told_by_the_suffix(read, suffix):
    packed = PACKERS[suffix](TEXT)
    assert read(packed, suffix) == [[2, "Ä", 1.5]]
    with pytest.raises(InputError, match="cannot read the file"):
        read(packed[:-10], suffix)
    with pytest.raises(InputError, match="give it the suffix of its kind"):
        read(packed)


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_huge_expansion_is_refused(read, suffix, monkeypatch):
    monkeypatch.setattr(limits, "EXPANDED_BYTES", 10**4)
    with pytest.raises(InputError, match="expands to more than"):
        read(PACKERS[suffix](bytes(2 * 10**6)), suffix)


def test_an_archives_member_has_its_own_kind(read):
    content = pd.DataFrame({"bank": ["A"], "ead": 1}).to_parquet()
    assert read(zipped(content, ["book.parquet"]), ".zip") == [[1, "A", 1]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("bank", ["Ä", "ÅÄÖ AB", "€", "L’Oréal", "Šiauliu"])
def test_short_files_in_each_encoding(read, encoding, bank):
    assert read(f"bank;ead\n{bank};1\n".encode(encoding)) == [[2, bank, 1]]


@pytest.mark.slow
def test_a_flood_of_empty_rows_is_refused(read):
    with pytest.raises(InputError, match="expands to 3,000,001 rows"):
        read(gzip.compress(b"bank,ead\n" + b"\n" * 3_000_000), ".gz")
    with pytest.raises(InputError, match="far shorter than the header"):
        read(b"bank,ead" + b",x" * 10_000 + b"\n" * 10_000 + b"A,1\n" * 40)


def test_an_archive_of_two_files_is_refused(read):
    with pytest.raises(InputError, match=r"holds 'a\.csv', 'b\.csv'"):
        read(zipped(TEXT, ["a.csv", "b.csv"]), ".zip")


def test_a_range_keeps_the_rows_numbers(read):
    text = b'bank;ead\nA;1\n\nx;bank;ead;ead\nx;"B;b";2;9\nx;C;3;9\nx;Total;5;9\n'
    assert read(text, range="B4:C6") == [[5, "B;b", 2], [6, "C", 3]]
    with pytest.raises(InputError, match="has no rows"):
        read(text, range="K40:L50")


@pytest.mark.parametrize("cells", ["B5", "5:9", "Sheet1!A1:B2", "A0:B2", "AAAA1:B2", ""])
def test_a_bad_range_is_explained(read, cells):
    with pytest.raises(InputError, match="Give two corners"):
        read(TEXT, range=cells)


def test_a_range_needs_cell_addresses(read):
    frame = pd.DataFrame({"bank": ["A"], "ead": 1})
    with pytest.raises(InputError, match="Remove the key range"):
        read(frame.to_parquet(), ".parquet", range="A1:B2")
    with pytest.raises(InputError, match="Remove the key range"):
        read_table(TableFile(file=frame, range="A1:B2"), COLUMNS, what="table")


def test_the_world_banks_archive_is_read_without_its_metadata(tmp_path):
    (path := tmp_path / "a.zip").write_bytes(zipped(TEXT, ["Metadata_Country.csv", "API_X.csv"]))
    assert read_table(path, COLUMNS, what="table").frame["ead"].tolist() == [1.5]


@pytest.mark.parametrize("text", ["<html><table></table></html>", '<?xml version="1.0"?>\n<a/>'])
def test_markup_under_the_name_of_a_workbook_is_named(tmp_path, text):
    (path := tmp_path / "book.xls").write_text(text)
    with pytest.raises(InputError, match="a web page or an XML file"):
        read_table(path, COLUMNS, what="table")
