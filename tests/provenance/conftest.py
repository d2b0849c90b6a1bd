import os

import dask
import pytest


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.fixture
def on_workers(client):
    """Commands run on the shared cluster's processes."""
    with dask.config.set({"scheduler-address": client.scheduler.address}):
        yield
