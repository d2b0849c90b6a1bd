"""A URL is written to or refused, and never becomes a local folder."""

from pathlib import Path

import fsspec
import pandas as pd
import pytest

import dstress
from dstress import InputError
from dstress.cube.location import Location
from dstress.report import write_report
from dstress.tables import write_file, write_table

RELEASED = Path(__file__).parent / "released" / "format1.zarr"


@pytest.fixture(autouse=True)
def nothing_is_written_here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not list(tmp_path.iterdir())


# No input exists, so the refusal comes before any work.
@pytest.mark.parametrize(
    "command",
    [
        "check none.toml --out",
        "prepare none.csv --out",
        "calibrate copula none.csv --out",
        "liquidity none.csv --report",
        "report --liquidity none.csv --out",
        "report none.zarr --out report.html --excel",
        "demo --out",
    ],
)
def test_commands_refuse_a_url_before_the_work(cli, command):
    status, _, message = cli(*command.split(), "s3://key:secret@bucket/x.xlsx")
    assert (status, "Cannot write to a URL" in message) == (2, True)
    assert "secret" not in message


@pytest.mark.parametrize(
    "form", [str, Path, lambda url: Path(url).resolve(), lambda url: Path("results", url)]
)
def test_functions_refuse_a_url(form):
    for write in (
        lambda out: write_file(out, "text"),
        lambda out: write_table(pd.DataFrame({"a": [1]}), out),
        lambda out: write_report("none.zarr", out),
    ):
        with pytest.raises(InputError, match="Cannot write to a URL"):
            write(form("s3://bucket/x.csv"))


def test_a_path_made_from_a_url_names_the_cube_at_that_url():
    url = "memory://destinations/cube.zarr"
    source, copy = Location.of(RELEASED), Location.of(Path(url))
    assert copy == Location.of(url)
    keys = [key for name in source.names() for key in source.files(name)]
    for key in keys:
        copy.write(key, source.read(key))
    assert dstress.open_cube(Path(url)).equals(dstress.open_cube(RELEASED))
    copy.remove(keys)
    assert Location.of(Path(RELEASED.as_uri())) == source
    with pytest.raises(InputError, match="URL"):
        Location.of(Path(url).resolve())


@pytest.mark.parametrize(
    "url",
    [
        "abfs://cubes@bank.dfs.core.windows.net/runs/cube.zarr",
        "abfss://stress-2026@bank.dfs.core.windows.net/cube.zarr",
        "az://cubes/cube.zarr",
        "s3://bucket/run@2026/cube.zarr",
    ],
)
def test_a_url_without_credentials_is_accepted(url, monkeypatch):
    monkeypatch.setattr(fsspec, "get_filesystem_class", lambda _: None)
    assert Location.of(url).address == url


@pytest.mark.parametrize(
    "url",
    [
        "abfs://user:secret@bank.dfs.core.windows.net/cube.zarr",
        "abfs://cubes@secret@bank.dfs.core.windows.net/cube.zarr",
        "abfs://cubes@bank.dfs.core.windows.net/cube.zarr?sig=secret",
        "s3://secret@bucket/cube.zarr",
        "s3://key:secret/more@bucket/cube.zarr",
    ],
)
def test_a_url_with_credentials_is_refused_and_not_repeated(url):
    with pytest.raises(InputError, match="must not hold credentials") as caught:
        Location.of(url)
    assert "secret" not in str(caught.value)


def test_a_colon_alone_makes_no_url(tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("colons"))
    write_file("run:/12:30.csv", "text")
    assert Path("run:/12:30.csv").read_text() == "text"
    Path("s3:/bucket").mkdir(parents=True)
    assert Location.of("./s3:/bucket/cube.zarr").directory == Path("s3:/bucket/cube.zarr").resolve()
