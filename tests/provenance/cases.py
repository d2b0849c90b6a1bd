"""A tiny study on disk, and ways to look at what is made from it."""

import stat

import pandas as pd

BOOK = """bank,borrower,factor,ead,pd,lgd,count
A,Müller GmbH,DE,100,0.01,0.45,1
A,Schmidt KG,DE,200,0.02,0.45,1
A,firms,FR,300,0.005,0.45,100
B,homes,FR,400,0.01,0.45,1000
"""
STUDY = """[portfolio]
file = "book.csv"
[model]
kind = "gaussian"
loading = 0.385
correlation = 0.6
[simulation]
factor_draws = 10000
seed = 1
"""


def write_study(folder, *, mode=0o644, study=STUDY):
    (folder / "book.csv").write_text(BOOK, encoding="utf-8")
    (folder / "book.csv").chmod(mode)
    (folder / "study.toml").write_text(study)
    (folder / "study.toml").chmod(0o644)
    return folder / "study.toml"


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def modes(folder):
    return {mode(path) for path in [folder, *folder.rglob("*")]}


def sheets(path):
    return pd.read_excel(path, sheet_name=None, engine="openpyxl")
