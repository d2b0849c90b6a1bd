"""A result made in Python says what it is, and brings its notices and readers to its files."""

import inspect
import os
import pickle
import warnings
from pathlib import Path

import pandas as pd
import pytest

import dstress
from dstress import capital, report
from dstress.errors import notify
from dstress.liquidity import liquidity_test
from dstress.portfolio import concentration_indices
from dstress.provenance import traced
from dstress.tables import Label, Number, read_table
from examples import _common
from tests.liquidity.tables import THREE
from tests.provenance.cases import mode, sheets, write_study
from tests.test_docstrings import PUBLIC

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_every_public_function_that_gives_a_table_or_a_plot_is_traced():
    def is_result(value):
        returns = str(inspect.signature(value).return_annotation)
        return any(name in returns for name in ("DataFrame", "Dataset", "DataArray", "Figure"))

    untraced = {
        name
        for name, value in PUBLIC.items()
        if inspect.isfunction(value) and is_result(value) and not hasattr(value, "__wrapped__")
    }
    # The first two return what `open_cube` does, and the last reads no file.
    assert untraced == {"dstress.run", "dstress.repair_cube", "dstress.synthetic.raw_register"}


@pytest.mark.slow
def test_a_result_brings_its_notices_to_a_report_though_warnings_were_off():
    with warnings.catch_warnings(action="ignore"):
        result = liquidity_test(THREE.drop(columns="bank_term"))
    result = pickle.loads(pickle.dumps(result.isel(bank=[0, 1])))
    report.write_report(None, "page.html", include=[result], excel="book.xlsx")
    dstress.write_table(dstress.to_frame(result), "table.xlsx")
    assert Path("page.html").read_text("utf-8").count("has no column &#39;bank_term&#39;") == 1
    for book in ("book.xlsx", "table.xlsx"):
        assert sheets(book)["Notices"]["notice"].str.contains("no column 'bank_term'").sum() == 1


def test_a_workbook_with_notices_is_read_as_its_table():
    @traced("table")
    def noisy():
        notify("bank and ead, 1 of 2")
        return pd.DataFrame({"bank": ["A"], "ead": [2.0]})

    dstress.write_table(noisy(), "table.xlsx")
    assert list(sheets("table.xlsx")) == ["dstress", "Notices"]
    with warnings.catch_warnings(action="error"):
        table = read_table("table.xlsx", [Label("bank"), Number("ead")], what="table")
    assert table.frame["ead"].tolist() == [2.0]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")
def test_files_follow_their_own_inputs_and_not_what_the_process_read_before(tmp_path, client):
    for register in (0o600, 0o644):
        (folder := tmp_path / f"{register:o}").mkdir()
        study, out = write_study(folder, mode=register), folder / "out"
        out.mkdir()
        cube = dstress.run(study, folder / "cube.zarr", client=client, progress=False)
        measures = dstress.risk_measures(cube)
        dstress.write_table(dstress.to_frame(measures.sel(bank="A")), out / "measures.csv")
        dstress.write_table(dstress.to_frame(dstress.cube_info(folder / "cube.zarr")), out / "i")
        dstress.write_table(dstress.expected_losses(study).query("bank == 'A'"), out / "el.json")
        report.plot_contributions(measures).savefig(out / "plot", dpi=10)

        rows = capital.irb_risk_weights(
            dstress.TableFile(file=folder / "book.csv", constants={"asset_class": "corporate"})
        )
        dstress.write_table(concentration_indices(rows), out / "second_hand.csv")
        assert (out / "plot.png").read_bytes().startswith(b"\x89PNG")
        assert [mode(path) for path in out.iterdir()] == [register] * 5


@pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")
def test_an_example_keeps_private_data_private_and_spares_its_report():
    Path("data").mkdir()
    for name, bits in {"a": 0o644, "b": 0o600}.items():
        Path("data", name).touch(bits)
        line = ["--data", "data", "--out", name]
        options = _common.parse_options(line, name="", about="", data=True)
        _common.write_files(options, {"report.html": "", "table.csv": pd.DataFrame({"x": [1]})})
        assert {mode(path) for path in Path(name).iterdir()} == {bits}
        with pytest.raises(dstress.InputError, match="--overwrite"):
            _common.parse_options(line, name="", about="", data=True)
