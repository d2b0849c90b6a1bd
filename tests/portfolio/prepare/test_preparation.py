"""Cases worked by hand, on both sides of each threshold."""

import statistics

import numpy as np
import pandas as pd
import pytest

from dstress import InputError, Notice, TableFile
from dstress.portfolio import prepare_register, read_register
from dstress.synthetic import banking_system
from dstress.synthetic.raw import raw_register
from dstress.tables import write_table
from tests.studies import loans

NAN = np.nan


def raw(n=1, **columns):
    rows = loans(n, **{"ead": 100.0} | columns)
    return rows if "lgd" in columns else rows.drop(columns="lgd")


def prepare(rows, **options):
    """The register, which a study must take as it is, and (rows, ead) by rule."""
    table = rows if isinstance(rows, TableFile) else TableFile(file=rows, fractions=["pd"])
    register, rules = prepare_register(table, **options)
    read_register(TableFile(file=register, fractions=["pd"]))
    return register, {line.rule: (line.rows, line.ead) for line in rules.itertuples()}


@pytest.fixture(scope="module")
def messy():
    return raw_register(banking_system(borrowers=1500, banks=4), seed=3)


def test_the_floor_and_the_sure_default():
    rows = raw(7, pd=[0, 0.000299, 0.0003, 0.000301, 0.3, 0.300001, 1])
    assert prepare(rows)[0]["pd"].tolist()[4:] == [0.3, 0.300001, 1]
    assert prepare(rows, rules="source", sure_default_above=0.5)[0]["pd"][5] == 0.300001
    register, rules = prepare(rows, rules="source")
    assert register["pd"].tolist() == [0.0003, 0.0003, 0.0003, 0.000301, 0.3, 1, 1]
    assert (rules["pd_floor"], rules["sure_default"]) == ((2, 200), (1, 100))


def test_a_borrower_takes_its_highest_pd_and_its_largest_summed_exposures_factor():
    rows = raw(4, bank=list("XXYZ"), borrower="b", factor=["B", "B", "A", ""], ead=[3, 3, 5, 9])
    register, rules = prepare(rows.assign(pd=[0.01, 0.02, NAN, 0.015]))
    assert register[["factor", "ead", "pd"]].values.tolist() == [["B", e, 0.02] for e in (6, 5, 9)]
    assert [rules[name] for name in ("highest_pd", "borrower_pd", "borrower_factor", "summed")] == [
        (2, 12),
        (1, 5),
        (2, 14),
        (2, 6),
    ]


def test_the_median_counts_each_borrower_once_after_the_bounds():
    rows = raw(7, bank=list("XYZXXXX"), borrower=list("aaabcde"), factor=list("AAAAABB"))
    register, rules = prepare(rows.assign(pd=[0.02, 0.02, 0.01, 0.0, NAN, 0.07, NAN]))
    pds = dict(zip(register["borrower"], register["pd"], strict=True))
    assert (pds["c"], pds["e"]) == (pytest.approx((0.02 + 0.0003) / 2), 0.07)
    assert rules["median_pd"] == (2, 200)


def test_banks_can_form_a_group_across_countries():
    rows = raw(5, factor=["DE", "FR", "IT", "IT", "IT"], pd_group=["banks"] * 3 + [""] * 2)
    pds = prepare(rows.assign(pd=[0.001, 0.003, NAN, 0.05, NAN]))[0]["pd"]
    assert pds[[2, 4]].tolist() == pytest.approx([0.002, 0.05])


def test_an_unrated_group_needs_a_fallback():
    rows = raw(2, factor=["A", "B"], pd=[0.01, NAN])
    with pytest.raises(InputError, match=r"row 2: pd is missing.*factor 'B'.*fallback_pd"):
        prepare(rows)
    register, rules = prepare(rows, fallback_pd=0.04)
    assert (register["pd"].tolist(), rules["fallback_pd"]) == ([0.01, 0.04], (1, 100))


def test_a_unit_has_the_volume_weighted_pd_and_its_largest_members_factor():
    rows = raw(
        4,
        bank=list("XYXX"),
        borrower=list("aabc"),
        borrower_unit=["u", "", "u", ""],
        factor=list("BBAA"),
        industry=["2", "2", "1", "1"],
        ead=[30, 30, 40, 7],
        pd=[0.01, 0.005, 0.9, 0.02],
        collateral=[90, 0, 0, 0],  # a's surplus does not cover b
        loading=[0.2, NAN, 0.5, NAN],
    )
    register, rules = prepare(rows, rules="source")
    expected = pd.DataFrame(
        {
            "bank": list("XXY"),
            "borrower": list("cuu"),
            "factor": list("ABB"),
            "ead": [7.0, 70, 30],
            "pd": [0.02, 0.406, 0.406],
            "lgd": [0.45, (30 * 0.35 + 40 * 0.45) / 70, 0.45],
            "industry": list("122"),
            "loading": [NAN, 0.5, 0.5],
        }
    )
    pd.testing.assert_frame_equal(register, expected, rtol=1e-14)
    assert (rules["borrower_unit"], rules["unit_factor"]) == ((3, 100), (1, 40))


def test_units_of_sure_defaults_and_of_no_exposure():
    rows = raw(5, borrower_unit=list("uuuvv"), ead=[0.1, 0.2, 0.7, 0, 0], pd=[1, 1, 1, 0.125, 0.25])
    assert prepare(rows)[0][["pd", "lgd"]].values.tolist() == [[1, 0.45], [0.1875, 0.45]]


@pytest.mark.parametrize(
    ("collateral", "guarantee", "guarantor_pd", "lgd"),
    [
        (NAN, NAN, NAN, 0.45),
        (40, 0, NAN, 0.41),
        (100, 0, NAN, 0.35),
        (250, 0, NAN, 0.35),
        (0, 100, 0.005, 0.1125),
        (0, 300, 0.005, 0.1125),
        (0, 40, 0.005, 0.315),
        (0, 100, 0.0199, 0.44775),
        (0, 100, 0.02, 0.45),
        (0, 100, 0.0201, 0.45),
        (0, 100, 0.0, 0.00675),  # the guarantor's PD has the floor too
        (50, 40, 0.005, 0.5 * 0.35 + 0.4 * 0.1125 + 0.1 * 0.45),
        (100, 100, 0.005, 0.1125),  # the guarantee alone
        (100, 100, 0.018, 0.35),  # the collateral alone
        (70, 60, 0.005, 0.6 * 0.1125 + 0.4 * 0.35),
        (70, 60, 0.018, 0.7 * 0.35 + 0.3 * 0.405),
    ],
)
def test_lgd(collateral, guarantee, guarantor_pd, lgd):
    rows = raw(pd=0.02, collateral=collateral, guarantee=guarantee, guarantor_pd=guarantor_pd)
    assert prepare(rows)[0]["lgd"].item() == pytest.approx(lgd, abs=1e-15)


def test_the_papers_rules_count_double_cover_twice():
    rows = raw(2, pd=0.02, collateral=100, guarantee=100, guarantor_pd=[0.005, 0.004])
    assert prepare(rows, rules="source")[0]["lgd"].tolist() == pytest.approx([0.0125, 0])
    assert prepare(rows)[1]["cover_capped"] == (2, 200)


def test_the_lgd_rules_count_the_part_that_they_cover():
    rows = raw(3, collateral=[50, 120, 0], guarantee=[40, 0, 70], guarantor_pd=[0.005, NAN, 0.2])
    rules = prepare(rows)[1]
    names = ["lgd_secured", "guarantee", "guarantee_ignored", "lgd_unsecured", "cover_capped"]
    expected = [(2, 150), (1, 40), (1, 70), (2, 110), (1, 100)]
    np.testing.assert_allclose([rules[name] for name in names], expected, rtol=1e-13)


def test_several_guarantors_count_once_each_in_the_median():
    rows = raw(5, borrower="b", pd=0.1, guarantee=100, guarantor=list("ggghi"))
    register, rules = prepare(rows.assign(guarantor_pd=[0.001, 0.002, NAN, 0.01, 0.05]))
    assert register["lgd"].item() == pytest.approx(0.045)
    assert rules["median_guarantor"] == (5, 500)


def test_a_guarantor_that_borrows_has_its_own_pd_and_does_not_help_its_own_unit():
    rows = raw(2, pd=[0.9, 0.02], guarantee=[100, 0], guarantor=["b1", ""])
    assert prepare(rows)[0]["lgd"].tolist() == pytest.approx([0.45 * 0.02 / 0.9, 0.45])
    register, rules = prepare(rows.assign(borrower_unit="u", guarantor_pd=[0.001, NAN]))
    assert (register["lgd"].item(), rules["guarantee_ignored"]) == (0.45, (1, 100))


def test_a_reported_lgd_stands_with_its_collateral():
    register, rules = prepare(raw(2, borrower="b", lgd=[0.1, NAN], collateral=[500, 0]))
    assert (register["lgd"].item(), rules["lgd_reported"]) == (pytest.approx(0.275), (1, 100))


def test_rows_that_differ_in_a_kept_column_stay_apart():
    rows = raw(4, borrower="007", desk=list("ppqq"), maturity=[1, 1, NAN, NAN], count=np.inf)
    register = prepare(rows.assign(collateral=[200, 0, 0, 0], ead=[100, 100, 50, 150]))[0]
    assert list(register)[6:] == ["desk", "maturity", "count"]
    assert register[["borrower", "desk", "ead"]].values.tolist() == [["007", d, 200] for d in "pq"]
    assert register["lgd"].tolist() == pytest.approx([0.4, 0.4])


@pytest.mark.slow
def test_the_mapping_takes_the_closest_entry_and_leaves_given_factors():
    mapping = pd.DataFrame({"industry": ["2*", "29*", "29.1", "*"], "factor": list("ABCD")})
    rows = raw(6, industry=["20", "29.10", "29.1", "02", "29", "29"], factor=[""] * 5 + ["US"])
    register, rules = prepare(rows, mapping=mapping)
    assert (register["factor"].tolist(), rules["industry"]) == ([*"ABCDB", "US"], (5, 500))
    with pytest.raises(InputError, match="row 4: industry '02' is not in the industry mapping"):
        prepare(rows, mapping=mapping[:3])
    with pytest.raises(InputError, match=r"row 2: industry '2\*' appears again"):
        prepare(rows, mapping=mapping.assign(industry="2*"))
    with pytest.raises(InputError, match="no column 'industry'"):
        prepare(raw(), mapping=mapping)
    with pytest.raises(InputError, match="no column 'factor'"):
        prepare(rows.drop(columns="factor"))
    with pytest.warns(Notice, match="is not used"):
        prepare(rows.assign(factor="US"), mapping=mapping)


def test_every_number_is_a_setting_and_options_override_the_file(tmp_path):
    path = tmp_path / "rules.toml"
    path.write_text("pd_floor = 0.5\nsure_default_above = 0.1\nlgd_secured = 0.2\nlgd_floor = 0.1")
    rows = raw(4, pd=[0, 0.11, 0.1, 0.1], collateral=[100, 0, 0, 0], guarantee=[0, 0, 100, 100])
    register = prepare(
        rows.assign(guarantor_pd=[NAN, NAN, 0.05, 0.01]),
        settings=path,
        pd_floor=0.001,
        lgd_unsecured=0.6,
        lgd_guarantor=0.5,
    )[0]
    assert register["pd"].tolist() == [0.001, 1, 0.1, 0.1]
    assert register["lgd"].tolist() == pytest.approx([0.2, 0.6, 0.25, 0.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pd_flor = 0.1", "rules.toml: pd_flor: unknown key. Did you mean 'pd_floor'"),
        ("lgd_secured = 35", "'35' cannot be used. Give a fraction"),
        ("lgd_secured = nan", "cannot be used"),
        ("lgd_secured = true", "cannot be used"),
        ("lgd_secured = 0,3", "not valid TOML"),
        ("lgd_secured = 0.5", "exceeds lgd_unsecured"),
        ('pd_floor = 0.31\nrules = "source"', "exceeds sure_default_above"),
    ],
)
def test_bad_settings(tmp_path, text, message):
    (tmp_path / "rules.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        prepare(raw(), settings=tmp_path / "rules.toml")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"pd": [0.1, 2]}, "row 2: pd '2'.*0.05 for 5%"),
        ({"ead": [1, NAN]}, "row 2: ead is missing"),
        ({"collateral": [-1, 0]}, "row 1: collateral '-1'"),
        ({"bank": ["X", "system"]}, "row 2: the bank name 'system' is reserved"),
        (
            {"bank": ["Alpha", "ALPHA"]},
            "row 2: bank 'ALPHA' and 'Alpha' in row 1 differ only in case",
        ),
        ({"factor": ["DE", "de"]}, "row 2: factor 'de' and"),
        ({"factor": ["A", ""]}, "row 2: borrower 'b1' has no factor"),
        ({"factor": ["A", ""], "industry": "1"}, "row 2: industry '1' has no factor"),
        ({"guarantee": [0, 50]}, "row 2: the guarantee has no guarantor_pd"),
        ({"guarantor_pd": [NAN, 0.01]}, "row 2: there is a guarantor, but guarantee is missing"),
        ({"borrower": "b", "borrower_unit": ["u", "v"]}, "row 2: .*another borrower_unit"),
        ({"borrower": "b", "count": [1, 5]}, "row 2: .*another count"),
        ({"borrower_unit": ["b1", ""]}, "row 1: borrower_unit 'b1' is also the label"),
        ({"borrower_unit": ["u", "N/A"]}, "row 2: borrower_unit 'N/A' may mean that there is none"),
        ({"borrower_unit": "u", "count": [1, 5]}, "row 2: a pool"),
    ],
)
def test_bad_rows(columns, message):
    with pytest.raises(InputError, match=message):
        prepare(raw(2, **columns))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"colateral": 50}, "collateral"),
        ({"unit": 1}, "borrower_unit"),
        ({"collateral": [0.8, 1]}, "collateral never exceeds 1 .* a share"),
        ({"collateral": [80, 100], "ead": 25_000}, "collateral never exceeds 100 .* a share"),
        ({"guarantee": [0, 1], "guarantor_pd": 0.001}, r"row 2 \(50% .* guarantee never"),
    ],
)
def test_columns_that_may_not_do_what_was_meant(columns, message):
    with pytest.raises(InputError, match=message):
        prepare(raw(2, **columns))


@pytest.mark.slow
def test_row_order_and_the_trip_through_a_file_change_no_bit(messy, tmp_path):
    rows, mapping = messy
    untouched = rows.copy()
    write_table(rows[::-1], tmp_path / "raw.csv")
    first = prepare_register(rows, mapping=mapping)
    for source in (rows.sample(frac=1, random_state=1), tmp_path / "raw.csv"):
        for one, other in zip(first, prepare_register(source, mapping=mapping), strict=True):
            pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert rows.equals(untouched)


def grouped(items, key):
    groups = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def by_loops(rows, mapping):
    """The manual's rules in plain Python: exposure, PD, loss and factor by bank and unit."""
    sector = dict(zip(mapping["industry"].str[:2], mapping["factor"], strict=True))
    rows = rows.fillna({"collateral": 0, "guarantee": 0, "pd": -1, "lgd": -1}).itertuples()
    borrowers, factor, pds, volume = grouped(rows, lambda r: r.borrower), {}, {}, {}
    for name, own in borrowers.items():
        parts = grouped(own, lambda r: (r.bank, r.factor or sector[r.industry[:2]]))
        factor[name] = min((-sum(r.ead for r in p), key[1]) for key, p in parts.items())[1]
        volume[name] = sum(r.ead for r in own)
        if (highest := max(r.pd for r in own)) >= 0:
            pds[name] = 1 if highest > 0.3 else max(highest, 0.0003)
    medians = {f: statistics.median(map(pds.get, b)) for f, b in grouped(pds, factor.get).items()}
    result = {}
    for unit, members in grouped(borrowers, lambda b: borrowers[b][0].borrower_unit or b).items():
        weights = [volume[b] for b in members]
        unit_pd = statistics.fmean([pds.get(b, medians[factor[b]]) for b in members], weights)
        for bank, own in grouped(
            (r for b in members for r in borrowers[b]), lambda r: r.bank
        ).items():
            loss = sum(r.ead * r.lgd for r in own if r.lgd >= 0)
            for part in grouped((r for r in own if r.lgd < 0), lambda r: r.borrower).values():
                ead = sum(r.ead for r in part)
                relief = 0.1 * min(ead, sum(r.collateral for r in part))
                if backers := {r.guarantor: r.guarantor_pd for r in part if r.guarantee}:
                    ratio = min(1, statistics.median(backers.values()) / unit_pd)
                    relief += 0.45 * (1 - ratio) * min(ead, sum(r.guarantee for r in part))
                loss += max(0, 0.45 * ead - relief)
            largest = factor[max(members, key=volume.get)]
            result[bank, unit] = sum(r.ead for r in own), unit_pd, loss, largest
    return [result[key] for key in sorted(result)]


def test_a_messy_register_against_plain_loops(messy):
    register = prepare(messy[0], mapping=messy[1], rules="source")[0]
    *numbers, factors = zip(*by_loops(*messy), strict=True)
    assert register["factor"].tolist() == list(factors)
    found = [register["ead"], register["pd"], register["ead"] * register["lgd"]]
    np.testing.assert_allclose(found, numbers, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("name", ["collateral", "guarantee"])
def test_cover_in_percent_is_not_taken_for_an_amount(name):
    with pytest.raises(InputError, match=rf"row 2: {name} has a percent sign\. Give an amount"):
        prepare_register(raw(2, guarantor_pd=0.001, **{"guarantee": 0, name: ["40", "50%"]}))
