"""A folder that is read in parts, against the same register read whole."""

import re
import shutil
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import dstress
from dstress import InputError, Notice
from dstress.contagion import contagion_measures
from dstress.cube.layout import Chunk, Layout
from dstress.cube.location import Location
from dstress.cube.parts import read_part
from dstress.cube.reader import stored_outline
from dstress.errors import CubeError
from dstress.projection.expected.capital import Expected
from dstress.report import write_report
from dstress.simulation.parts import PartBooks
from dstress.simulation.sources import book_source
from dstress.study import resolve
from dstress.study.parts.reading import in_parts
from dstress.study.summary import summarise
from dstress.tables.columns import matching
from tests.projection.test_lines import BANK
from tests.studies import GAMMA, GAUSSIAN, path_study, study

ROWS = 1200
STRESS = [{"name": "base"}, {"name": "bad", "worse_than": {"A": 0.9}, "lgd_scale": 1.5}]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setenv("DSTRESS_WHOLE_ROWS", "900")
    monkeypatch.setattr("dstress.study.parts.reading.PART_ROWS", 300)


def register():
    """Most borrowers have rows at several banks, and the bank Z has too few for every part."""
    rng = np.random.default_rng(0)
    name = rng.integers(0, 700, ROWS)
    return pd.DataFrame(
        {
            "bank": [*rng.choice(list("VWXY"), ROWS - 2), "Z", "Z"],
            "borrower": [f"firm {i}" for i in name],
            "factor": np.array(list("ABC"))[name % 3],
            "ead": rng.lognormal(2, 1, ROWS),
            "pd": np.array([0.002, 0.01, 0.03, 0.06])[name % 4] + 0.998 * (name % 100 == 0),
            "lgd": rng.uniform(0.2, 0.9, ROWS),
            "count": np.where(name % 50 == 1, 200, 1),
            "size": np.array(["small", "large"])[name % 2],
        }
    )


def cut(rows, folder, files=3):
    folder.mkdir()
    for file, own in enumerate(np.array_split(np.arange(len(rows)), files)):
        rows.iloc[own].to_parquet(folder / f"{file}.parquet", index=False, row_group_size=150)
    return {"file": folder}


def checked(portfolio, **settings):
    with in_parts():
        return summarise(resolve(study(portfolio, **settings)))


SCALES = pd.DataFrame({"size": ["small", "large"], "pd_scale": [3.0, 1.5]})
STUDIES = {
    "gaussian": lambda rows: study(rows, scenario=STRESS, banks_per_chunk=2),
    "gamma": lambda rows: study(rows, GAMMA, [{"name": "scaled", "pd_scale": SCALES}]),
    "path": lambda rows: path_study(rows, 3, scenario=[{"name": "scaled", "pd_scale": SCALES}]),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", STUDIES)
def test_losses_and_their_errors_are_those_of_the_whole_register(kind, simulate, tmp_path):
    whole = simulate(STUDIES[kind]({"file": register()}))
    parted = simulate(STUDIES[kind](cut(register(), tmp_path / "loans")))
    assert len(parted.attrs["study"]["parts"]["digests"]) == 4
    np.testing.assert_allclose(parted["loss"], whole["loss"], rtol=3e-7)
    found, wanted = (dstress.risk_measures(cube, 0.95) for cube in (parted, whole))
    np.testing.assert_allclose(found["es"], wanted["es"], rtol=1e-6)
    np.testing.assert_allclose(found["es_se"], wanted["es_se"], rtol=0.01)
    assert not list(tmp_path.glob("dstress-parts-*"))


@pytest.mark.slow
def test_neither_files_nor_chunks_nor_workers_change_a_bit(simulate, tmp_path):
    first = simulate(study(cut(register(), tmp_path / "loans"), banks_per_chunk=2))
    shuffled = register().sample(frac=1, random_state=1)
    shuffled.to_parquet(tmp_path / "banks", partition_cols=["bank"], index=False)
    other = study({"file": tmp_path / "banks"})
    second = dstress.run(other, tmp_path / "other.zarr", workers=1, progress=False)
    assert first.attrs["fingerprint"] == second.attrs["fingerprint"]
    np.testing.assert_array_equal(first["loss"], second["loss"])


@pytest.mark.slow
def test_later_spans_take_the_books_that_the_first_built(both, monkeypatch):
    parted, whole = both(factor_draws=100_000, banks_per_chunk=2)
    np.testing.assert_allclose(parted["loss"], whole["loss"], rtol=3e-7)

    monkeypatch.setattr("dstress.simulation.parts.read_part", read := Mock(wraps=read_part))
    own = stored_outline(location := Location.of(parted.attrs["source"]), parted.attrs)
    books = PartBooks.of(location, own, book_source(own, own.scenarios[0], own.quarters[0]))
    for span in (0, 1):
        chunks = [Chunk(0, 0, 0, span)]
        books.losses(Layout.of(parted.attrs), chunks, lambda _, banks: np.ones((banks, 1)))
    assert read.call_count == 4


@pytest.mark.slow
def test_tail_sampling_aims_by_the_outline(simulate, tmp_path):
    loans = cut(register(), tmp_path / "loans")
    cubes = simulate(study(loans, tail_sampling=True)), simulate(study(loans, factor_draws=30_000))
    aimed, plain = (dstress.risk_measures(cube, 0.99).sel(bank="system") for cube in cubes)
    assert abs(aimed["es"] - plain["es"]) < 4 * np.hypot(aimed["es_se"], plain["es_se"])


@pytest.mark.slow
def test_the_cube_repairs_resumes_and_extends(client, tmp_path):
    loans, out = cut(register(), tmp_path / "loans"), tmp_path / "cube.zarr"
    options = {"client": client, "progress": False}
    losses = dstress.run(study(loans), out, **options)["loss"].values
    (out / "loss/c/0/0/0/0").unlink()
    np.testing.assert_array_equal(dstress.repair_cube(out, **options)["loss"], losses)

    first, second, *_ = sorted((out / "inputs/parts").iterdir())
    shutil.copy(second, first)
    assert dstress.verify_cube(out)["part"].tolist() == [f"inputs/parts/{first.name}"]
    with pytest.raises(CubeError, match="Run its study with --resume"):
        dstress.repair_cube(out, **options)
    dstress.run(study(loans), out, resume=True, **options)
    longer = dstress.run(study(loans, scenario=STRESS), out, overwrite=True, **options)
    np.testing.assert_array_equal(longer["loss"][:1], losses)
    longer = dstress.run(
        study(loans, scenario=STRESS, factor_draws=2000), out, extend=True, **options
    )
    np.testing.assert_array_equal(longer["loss"][:1, ..., :1000], losses)
    assert dstress.verify_cube(out).empty

    changed = cut(register().replace("small", "tiny"), tmp_path / "changed")
    with pytest.raises(InputError, match="has changed in parts"):
        dstress.run(study(changed, scenario=STRESS, factor_draws=2000), out, resume=True, **options)


def assert_same(call, cubes, rtol=1e-4, **options):
    """The tables of a cube in parts and of the whole one."""
    found, wanted = (call(cube, **options) for cube in cubes)
    pd.testing.assert_frame_equal(found, wanted, rtol=rtol, atol=1e-6)
    return found


@pytest.fixture
def both(simulate, tmp_path):
    """A study's cube in parts, and the whole one."""

    def cubes(make=study, rows=None, **settings):
        rows = register() if rows is None else rows
        loans = cut(rows, tmp_path / f"loans {len(list(tmp_path.iterdir()))}"), {"file": rows}
        return [simulate(make(each, **settings)) for each in loans]

    return cubes


@pytest.fixture
def all_replayed(monkeypatch):
    """Each part replays its own largest names, which changes a split by its noise."""
    monkeypatch.setattr("dstress.simulation.conditional.split._REPLAYED", (ROWS, ROWS))


@pytest.mark.slow
@pytest.mark.usefixtures("all_replayed")
def test_drill_downs_are_those_of_the_whole_register(both, monkeypatch):
    cubes = both(scenario=[{"name": "s", "lgd_scale": 1.5}], factor_draws=4000)
    for options in [{}, {"by": "size", "sensitivities": True}, {"by": "factor", "bank": "W"}]:
        assert_same(dstress.es_contributions, cubes, level=0.8, **options)
    amount = float(cubes[0]["loss"].sum("bank").quantile(0.9))
    assert_same(dstress.reverse_stress, cubes, loss=amount + 0.01)
    new = register()[:2].assign(ead=[200.0, 90.0], borrower=[register()["borrower"][0], "new"])
    assert_same(dstress.incremental_risk, cubes, loans=new, level=0.9)
    with pytest.raises(InputError, match="but the cube has 'firm 5"):
        dstress.incremental_risk(cubes[0], new.assign(borrower=new["borrower"].str.upper()))

    whole = dstress.es_contributions(cubes[1], level=0.8)
    monkeypatch.setattr("dstress.simulation.groups.LISTED", 30)
    found = dstress.es_contributions(cubes[0], level=0.8)
    assert found["borrower"].tolist()[30:] == ["(all other borrowers)"]
    pd.testing.assert_frame_equal(found[:20], whole[:20], rtol=1e-4)
    np.testing.assert_allclose(*(x[["ead", "es_contribution"]].sum() for x in (found, whole)), 1e-6)
    monkeypatch.setattr("dstress.simulation.subject._MOST_ENTRIES", 100)
    with pytest.raises(InputError, match=f"so many groups.*DSTRESS_WHOLE_ROWS={ROWS}"):
        dstress.es_contributions(cubes[0], by="lgd", level=0.8)
    monkeypatch.setenv("DSTRESS_WHOLE_ROWS", str(ROWS))
    assert_same(dstress.es_contributions, cubes, level=0.8)


@pytest.mark.slow
def test_a_replay_adds_up_over_the_parts(both):
    rows = register().assign(maturity=lambda r: 0.2 + r["lgd"])
    cubes = both(path_study, rows, quarters=3, exposure="run_off")
    for by in ("size", "borrower"):
        found, wanted = (
            dstress.es_contributions(c, by, level=0.8, cumulative=True).set_index(by).sort_index()
            for c in cubes
        )
        np.testing.assert_allclose(found["es_contribution"], wanted["es_contribution"], 1e-5)
        np.testing.assert_allclose(found["es_contribution_se"], wanted["es_contribution_se"], 0.05)


@pytest.mark.slow
@pytest.mark.usefixtures("all_replayed")
def test_the_report_and_contagion_are_those_of_the_whole_register(both, tmp_path):
    cubes = both(factor_draws=4000)

    def sheets(cube):
        out = {"out": tmp_path / "report.html", "excel": tmp_path / "report.xlsx"}
        write_report(cube, level=0.8, names=True, overwrite=True, **out)
        return pd.read_excel(out["excel"], sheet_name=None, engine="openpyxl")

    found, wanted = map(sheets, cubes)
    assert found.keys() == wanted.keys()
    for name in ("ES by factor", "Largest borrowers", "Reverse stress test"):
        pd.testing.assert_frame_equal(found[name], wanted[name], rtol=1e-4)
    pd.testing.assert_frame_equal(found["Assumptions"][:4], wanted["Assumptions"][:4])

    banks = pd.DataFrame({"bank": list("VWXYZ"), "cet1": [150.0] * 4 + [3.0]})
    banks["total_assets"] = banks["cet1"] * 30
    network = pd.DataFrame({"lender": list("VWX"), "borrower": list("WXV"), "amount": [90, 70, 80]})

    def contagion(cube):
        return dstress.to_frame(contagion_measures(cube, network, banks=banks, level=0.9))

    assert_same(contagion, cubes, rtol=0.01)  # the errors go by the outline
    with pytest.raises(InputError, match=r"holds 1 loan\(s\) of 3.21 between banks"):
        contagion(both(rows=_last(register(), bank="V", borrower="w"))[0])


def _with_capital(loans, **settings):
    banks = pd.DataFrame([BANK | {"bank": b, "approach": "irb"} for b in "VWXY"])
    return path_study(loans | {"banks": banks}, 4, **settings)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dstress.Notice")
def test_capital_and_its_change_are_those_of_the_whole_register(both, monkeypatch):
    rows = register().query("bank != 'Z'")
    rows["ead"] *= BANK["loans"] / rows.groupby("bank")["ead"].transform("sum")
    stress = {"name": "bad", "pd_scale": SCALES, "lgd_scale": 1.5}
    old = both(_with_capital, rows, scenario=[stress])
    assert_same(lambda cube: dstress.to_frame(dstress.project_capital(cube)), old)
    exact = (Expected.of_cube(cube, None, None) for cube in old)  # as the feedback takes it
    np.testing.assert_allclose(*(each.under(each.chosen(None))[1].losses for each in exact), 1e-6)

    rows = rows[5:].assign(lgd=lambda r: r["lgd"].mask(r.index % 9 == 0, 0.95))
    new = both(_with_capital, rows, scenario=[stress | {"lgd_scale": 1.2}])
    monkeypatch.setattr("dstress.comparison.inputs._FOLLOWED", 60)
    found, wanted = map(dstress.compare_cubes, old, new)
    for name in ("causes", "changes"):
        tables = getattr(found, name), getattr(wanted, name)
        pd.testing.assert_frame_equal(*tables, rtol=1e-4, atol=1e-6)


DECLARED = {
    "nothing": {},
    "a filter that leaves parts empty": {"where": {"bank": "Z"}},
    "rows as borrowers": {"columns": {"firm": "borrower"}, "constants": {"borrower": "{row}"}},
    "a borrower at each bank": {"accept": ["per-bank"]},
    "a join": {"join": {"file": SCALES, "on": "size"}, "recode": {"bank": {"Z": "Y"}}},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DECLARED)
def test_the_summary_is_that_of_the_whole_register(name, tmp_path):
    found = checked(cut(register(), tmp_path / "loans") | DECLARED[name])
    pd.testing.assert_frame_equal(found, checked({"file": register()} | DECLARED[name]))


@pytest.mark.slow
def test_typed_labels_an_empty_file_and_a_large_row_group_lose_no_row(tmp_path):
    rows = register().astype({"bank": "category", "factor": "category"})
    rows["borrower"] = rows["borrower"].str[5:].astype(int)
    for name, own in {"a": rows[:0], "b": rows[:800], "c": rows[800:]}.items():
        own.set_index("borrower").to_parquet(tmp_path / f"{name}.parquet")
    pd.testing.assert_frame_equal(checked({"file": tmp_path}), checked({"file": rows}))


@pytest.mark.parametrize("most", ["900", "9000"])
def test_files_may_differ_in_types_and_order_and_repeat_their_folders_key(
    most, tmp_path, monkeypatch
):
    rows = register().assign(borrower=lambda r: r["borrower"].str[5:])
    kinds = {"V": {"borrower": "Int64"}, "W": {"factor": "category"}, "X": {"ead": str}}
    for bank, own in rows.groupby("bank"):
        (folder := tmp_path / f"bank={bank}").mkdir()
        own = own[own.columns[::-1]] if bank == "Y" else own.astype(kinds.get(bank, {}))
        own.to_parquet(folder / "0.parquet", index=False)
        (folder / ".0.parquet.crc").touch()
    (tmp_path / "_SUCCESS").touch()
    monkeypatch.setenv("DSTRESS_WHOLE_ROWS", most)
    pd.testing.assert_frame_equal(checked({"file": tmp_path}), checked({"file": rows}))


@pytest.mark.slow
def test_expected_losses_are_those_of_the_whole_register(tmp_path):
    found, wanted = (
        dstress.expected_losses(study(loans, scenario=STRESS), by="size")
        for loans in (cut(register(), tmp_path / "loans"), {"file": register()})
    )
    pd.testing.assert_frame_equal(found, wanted)


def _last(rows, **cells):
    """With the first row once more, changed."""
    return pd.concat([rows, rows[:1].assign(**{"ead": 3.21} | cells)], ignore_index=True)


def _twins(rows, first, last):
    return _last(_last(rows[::-1], borrower=first)[::-1], borrower=last, ead=4.32)


def _with_subtotal(rows):
    own = rows[rows["bank"] == "V"]
    return pd.concat([_last(own, borrower="V total", ead=own["ead"].sum()), rows.drop(own.index)])


LAST = r"row 400 of 2\.parquet"
FAULTS = {
    "a cell": (lambda r: _last(r, lgd=45.0), rf"{LAST}: lgd '45' must be between"),
    "two PDs": (lambda r: _last(r, pd=0.0123), r"row 1 of 0\.parquet.*disagree on pd"),
    "a copied file": (
        lambda r: pd.concat([r, r[:600]]),
        r"of 2\.parquet is a duplicate of row \d+ of 0",
    ),
    "case": (lambda r: _twins(r, "Mill", "MILL"), "differ only in case"),
    "zeros": (lambda r: _twins(r, "0070", "70.0"), "differ only in zeros"),
    "a full stop": (lambda r: _twins(r, "Mill Ltd", "Mill  Ltd."), "differ only in a full stop"),
    "an encoding": (lambda r: _twins(r, "Müller", "MÃ¼ller"), "differ only in their encoding"),
    "a small bank's case": (lambda r: _last(r, bank="z"), rf"{LAST}.*differ only in case"),
    "an unknown factor": (lambda r: _last(r, borrower="new", factor="D"), rf"{LAST}: factor 'D'"),
    "percent": (lambda r: r.assign(pd=(r["pd"] * 15).clip(0.2, 1)), "as if it were in percent"),
    "a small bank's percent": (
        lambda r: pd.concat([r, r[:3].assign(bank="U", borrower=list("abc"), pd=0.7)]),
        "at 'U' alone",
    ),
    "a total": (lambda r: _last(r, borrower="new", ead=r["ead"].sum()), rf"{LAST}.*totals row"),
    "a bank's total": (_with_subtotal, r"of 0\.parquet.*totals row"),
    "two dates": (
        lambda r: pd.concat([r.assign(report_date=day) for day in ("2025-12-31", "2026-03-31")]),
        "2 reporting dates",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FAULTS)
def test_faults_are_refused_as_in_one_file(name, tmp_path):
    spoil, message = FAULTS[name]
    rows, matrix = spoil(register()), pd.DataFrame(np.eye(3), list("ABC"), list("ABC"))
    model = GAUSSIAN | {"correlation": matrix}
    with pytest.raises(InputError, match=message.split(r"\.parquet")[-1].split(" of ")[0]):
        checked({"file": rows}, model=model)
    with pytest.raises(InputError, match=message):
        checked(cut(rows, tmp_path / "loans"), model=model)


@pytest.mark.parametrize("place", [0, 999, 1000, 11_999])
def test_one_odd_label_is_found_among_many(place):
    labels = pd.Series([f"firm {number}" for number in range(12_000)])
    assert not matching(labels, "^total$").any()
    labels[place] = "Total"
    assert np.flatnonzero(matching(labels, "^total$")).tolist() == [place]


@pytest.mark.slow
def test_a_borrower_in_two_segments_of_a_pd_scale_is_refused(tmp_path):
    rows = _last(register(), size="tiny", ead=0.001)
    rows = _last(rows, borrower="new", size="tiny")
    with pytest.raises(InputError, match="different values of pd_scale"):
        checked(cut(rows, tmp_path / "loans"), scenario=[{"name": "s", "pd_scale": SCALES}])


@pytest.mark.slow
def test_an_accepted_rule_gives_one_notice(tmp_path):
    rows = register().assign(pd=lambda r: r["pd"].mask(r["bank"] == "V", 0.05))
    with pytest.warns(Notice, match="take the highest") as told:
        found = checked(cut(rows, tmp_path / "loans") | {"accept": ["highest-pd"]})
    assert len(told) == 1
    assert re.search(r"from row \d+ of \d\.parquet.*one of 4 parts", str(told[0].message))
    with pytest.warns(Notice):
        pd.testing.assert_frame_equal(found, checked({"file": rows, "accept": ["highest-pd"]}))


def test_what_needs_all_rows_is_refused_with_the_remedy(tmp_path):
    loans = cut(register(), tmp_path / "loans")
    with pytest.raises(InputError, match=f"this method cannot.*DSTRESS_WHOLE_ROWS={ROWS}"):
        dstress.stressed_pds(study(loans))
    with pytest.raises(InputError, match="a recode of borrower cannot work in parts"):
        checked(loans | {"recode": {"borrower": {"firm 1": "firm 2"}}})
