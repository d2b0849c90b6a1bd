import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binomtest

from dstress import InputError, Notice
from dstress.calibration import fit_transitions
from dstress.calibration.transitions.generator import logarithm
from dstress.calibration.transitions.matrix import read_transitions
from dstress.tables import TableFile


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), dtype=str)


def test_the_generators_of_israel_rosenthal_and_wei(shared_data):
    folder = shared_data / "ratings"
    published = pd.read_csv(folder / "israel_rosenthal_wei_results.csv", index_col=0)["published"]
    for adjustment in ("diagonal", "weighted"):
        fit = fit_transitions(folder / "jlt_matrix.csv", adjustment=adjustment)
        distance = published[f"L1 error {adjustment} adjustment"]
        assert fit.repair["distance"].sum() == pytest.approx(distance, abs=5e-7)
        rates = fit.generator.to_numpy()
        assert_allclose(rates.sum(axis=1), 0, atol=1e-14)
        assert (rates[~np.eye(8, dtype=bool)] >= 0).all()
        year = np.linalg.matrix_power(fit.quarterly, 4)
        assert np.abs(year - fit.matrix.to_numpy()).sum() == pytest.approx(distance, abs=5e-7)
    log = logarithm("", fit.matrix.to_numpy())
    assert_allclose(log[0], published.filter(like="log P AAA"), atol=5e-7)


def test_a_root_worked_by_hand():
    fit = fit_transitions(table("from,A,D A,0.6561,0.3439"))
    assert_allclose(fit.quarterly, [[0.9, 0.1], [0, 1]], atol=1e-12)
    assert fit.repair["distance"].sum() == 0
    assert fit.intervals[["low", "high", "count"]].isna().all(axis=None)


def test_counts_give_shares_and_exact_intervals():
    with pytest.warns(Notice, match="30 of 280 end withdrawn"):
        fit = fit_transitions(table("from,A,B,D,NR B,10,30,10,5 A,180,20,0,25 D,0,0,0,0"))
    assert_allclose(fit.matrix, [[0.9, 0.1, 0], [0.2, 0.6, 0.2], [0, 0, 1]])
    assert fit.intervals["obligors"].tolist() == [200] * 3 + [50] * 3
    for row in fit.intervals.to_dict("records"):
        exact = binomtest(int(row["count"]), int(row["obligors"])).proportion_ci()
        assert (row["low"], row["high"]) == pytest.approx(tuple(exact))


@pytest.mark.parametrize(
    "text",
    [
        "from,A,B,D A,0.9,0.09,0.01 B,0.2,0.6,0.2",
        "rating,A,B,D A,90,9,1 B,20,60,20 D,0,0,100",
        "from,A,B,D A,89.99,9.00,1.00 B,20.00,60.01,20.00",  # rounding
        "from,A,B,D A,90%,9%,1% B,20%,60%,20% D,-,-,100%",
        "from,a,b,D A,90,9,1 B,20,60,20",
        "from,B,A,D B,60,20,20 A,9,90,1",
        "from,D,A,B D,100,0,0 A,1,90,9 B,20,20,60",
        "from,Default,Good,Watch Default,30,0,0 Good,10,900,90 Watch,20,20,60",
        "from,A,B,D,Total A,180,18,2,200 B,10,30,10,50 D,0,0,7,7 Total,190,48,19,257",
        "from,Issuers,A,B,D A,512,90,9,1 B,77,20,60,20",
        "from,A,B,SD,D A,90,9,0.4,0.6 B,20,60,5,15",
        "from,A,B,D/SD A,90,9,1 B,20,60,20",
        "from,to_A,to_B,Default(%) A,90,9,1 B,20,60,20",
        "to,A,B,D A,0.9,0.2,0 B,0.09,0.6,0 D,0.01,0.2,1",  # turned over
        "from,A,B,D,Remarks A,90,9,1,stable B,20,60,20,",
        "id,name,rating,A,B,D 1,Strong,A,90,9,1 2,Weak,B,20,60,20",
        "A,B,D,rating 20,60,20,B 90,9,1,A",
        "date,from,A,B,D 2025-12-31,A,90,9,1 2025-12-31,B,20,60,20",
        "A,B,D 0.9,0.09,0.01 0.2,0.6,0.2 0,0,1",
        "A,B,D 90,9,1 20,60,20",
        "1,2,3 0.9,0.09,0.01 0.2,0.6,0.2 0,0,1",
        "from,to,count A,A,180 A,B,18 A,D,2 B,A,10 B,B,30 B,D,10",
        "p,rating_end,rating_start 90%,1,1 9%,2,1 1%,3,1 20%,1,2 60%,2,2 20%,3,2",
        "year,x,y,z 2025,B,D,20 2025,B,B,60 2025,B,A,20 2025,A,D,1 2025,A,B,9 2025,A,A,90",
        "from,S1,S2,S3 S1,8104.5,810.45,90.05 S2,70.1,210.3,70.1",  # amounts
        "from,S1,S2,S3,Write-off S1,90,9,0.8,0.2 S2,20,60,15,5 S3,0,0,70,30",
        "to,A,B A,900,100 B,90,300 D,10,100",
        "from,A,B,PD A,90,9,1 B,20,60,20",
        "from,Stage_2(SICR),Stage_1,Stage_3:bad Stage_1,9,90,1 Stage_2(SICR),60,20,20",
        "from,good,weak,bad good,90,9,1 weak,20,60,20",
        "from,7,2,D 7,90,9,1 2,20,60,20",  # numbers that rise with quality
        "from,R10,R2,R11 R10,60,20,20 R2,9,90,1",
    ],
)
def test_published_forms(text):
    for matrix in fit_transitions(table(text)).matrix, read_transitions(table(text))[1]:
        assert_allclose(matrix[:2], [[0.9, 0.09, 0.01], [0.2, 0.6, 0.2]])


def test_files_without_a_corner_or_labels(tmp_path):
    path = tmp_path / "m.csv"
    for text in '"","A","D"\n"A",0.99,0.01\n', "A;D\n99,0;1,0\n0;100\n":
        path.write_text(text)
        assert_allclose(fit_transitions(path).matrix, [[0.99, 0.01], [0, 1]])
    path.write_text("0.99,0.01\n0,1\n")
    with pytest.raises(InputError, match="has no labels"):
        fit_transitions(path)


def test_a_frame_may_have_its_labels_in_its_index():
    matrix = fit_transitions(table("from,1,2,3 1,90,9,1 2,20,60,20")).matrix
    for frame in matrix, matrix.rename_axis(index=None), matrix[:2].rename_axis(index=None):
        pd.testing.assert_frame_equal(fit_transitions(frame).matrix, matrix)
    numbered = pd.DataFrame({"from": [0, 1], 0: [90, 20], 1: [9, 60], "D": [1, 20]})
    assert_allclose(fit_transitions(numbered).matrix, matrix)


def test_withdrawals_in_percent_are_spread_over_the_row():
    with pytest.warns(Notice, match="up to 20.0% of a row"):
        fit = fit_transitions(table("from,A,B,D,WR A,81,8.1,0.9,10 B,16,48,16,20"))
    assert_allclose(fit.matrix[:2], [[0.9, 0.09, 0.01], [0.2, 0.6, 0.2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,A,B,D A,0.9,0.2,0 B,0.2,0.6,0.2", "row 1: the entries for 'A' add up to 1.1"),
        ("from,A,B,D A,0.9,0.09,0.01 B,20.5,59.5,20", "add up to"),
        ("from,A,B,D A,90.25,8.25,1 B,20,60,20", "add up to 99.5"),
        ("from,A,B,D A,90,9,1", "'B' must label both"),
        ("from,A,B,D A,90,9,1 A,20,60,20", "appears again"),
        ("from,A,B,D A,92,9,-1 B,20,60,20", "at least 0"),
        ("from,weak,good,D weak,60,20,20 good,9,90,1", "from the best to the worst"),
        ("from,AA,A,BBB AA,90,9,1 A,5,90,5 BBB,1,9,90", "no label means default"),
        ("from,AA,A,BBB AA,90,9,1 A,5,90,5", "'BBB' is an agency's grade"),
        ("from,a,b,x,Gone a,80,8,1,11 b,20,56,10,14 x,2,8,70,20", 'exit = "Gone"'),
        ("from,1,2,3,Gone 1,88,8,1,3 2,20,66,10,4 3,0,0,100,0", "nobody leaves '3', 'Gone'"),
        ("from,A,B,D A,900,100,0 B,90,700,0 D,10,50,30", "nobody enters it"),
        ("obligor,year,grade 1,2020,A 1,2021,D", "no column 'borrower', 'date', 'rating'"),
        ("from,A,B,D,Gone A,80,8,1,11 B,20,56,10,14", 'exit = "Gone"'),
        ("year,from,A,D 2024,A,99,1 2024,D,0,100 2025,A,98,2 2025,D,0,100", "where = "),
        ("agency,from,to,n x,A,A,9 x,A,D,1 y,A,A,8 y,A,D,2", 'where = { agency = "y" }'),
        ("from,A,B,D A,180,18,2 B,0,0,0", "nobody is rated 'B'"),
        ("from,A A,1", "needs 2 to 64 states"),
    ],
)
def test_bad_matrices(text, message):
    with pytest.raises(InputError, match=message):
        fit_transitions(table(text))


@pytest.mark.parametrize(
    "scale",
    [
        "AAA AA+ AA AA− A+ A A- BBB+ BBB BBB- BB B CCC/C D",
        "Aaa Aa1 Aa3 A1 A2 Baa1 Baa3 Ba2 B1 Caa1 Ca-C Default",
        "1 2 3 4 5 6 7 8 9 10 11 12",
        "A B C D E Default",
    ],
)
def test_grades_are_ordered_by_their_scale(scale):
    states = scale.split()
    size = len(states)
    moves = 0.9 * np.eye(size) + 0.05 * (np.eye(size, k=1) + np.eye(size, k=-1))
    moves[0, 0], moves[-1] = 0.95, np.eye(size)[-1]
    matrix = pd.DataFrame(moves, states, states)
    shuffled = matrix.sort_index().sort_index(axis=1)
    assert_allclose(fit_transitions(shuffled).matrix.loc[states, states], matrix)
    assert list(fit_transitions(shuffled).matrix) == states


def test_an_order_that_the_moves_contradict_is_refused_though_pds_are_tiny():
    moves = table(
        "from,good,high,prime,watch,D good,90,3,0.1,6.8,0.1 high,7.8,91,1,0.2,0 "
        "prime,1,9,90,0,0 watch,5,0.3,0,94.5,0.2"
    )
    with pytest.raises(InputError, match="'prime' comes after 'good'"):
        fit_transitions(moves)
    order = ["prime", "high", "good", "watch", "D"]
    assert list(fit_transitions(moves, ratings=order).matrix) == order
    assert next(iter(fit_transitions(TableFile(file=moves, accept="order")).matrix)) == "good"


@pytest.mark.parametrize("name", ["Derecognised", "Repaid", "WR*", "Matured/Sold", "Gone"])
def test_exits_are_found_by_their_meaning(name):
    moves = table(f"from,S1,S2,S3,{name} S1,80,8,1,11 S2,20,56,10,14 S3,2,8,70,20")
    columns = {"exit": name} if name == "Gone" else {}
    with pytest.warns(Notice) as told:
        matrix = fit_transitions(TableFile(file=moves, columns=columns)).matrix
    assert_allclose(matrix["S3"], [1 / 89, 10 / 86, 1])
    assert "10.0% of 'S3' move back" in str(told[0].message)


def test_amounts_have_no_intervals_and_must_be_declared_if_they_could_be_percentages():
    moves = table("from,A,B,D A,81.9,8.19,0.91 B,2.1,6.3,2.1")
    with pytest.raises(InputError, match=r'accept = \["amounts"\]'):
        fit_transitions(moves)
    fit = fit_transitions(TableFile(file=moves, accept="amounts"))
    assert_allclose(fit.matrix["D"], [0.01, 0.2, 1])
    assert fit.intervals["low"].isna().all()


def test_a_row_for_each_loan_is_one_move():
    moves = table("loan,rating_start,rating_end 7,A,A 8,A,A 9,A,B 10,B,D 11,B,B")
    for rows in moves, moves.drop(columns="loan"):
        assert fit_transitions(rows).intervals["count"].tolist() == [2, 1, 0, 0, 1, 1]


def assert_keeps_pds(fit):
    quarterly, pds = fit.quarterly.to_numpy(), fit.matrix.to_numpy()[:, -1]
    assert (quarterly >= 0).all()
    assert_allclose(quarterly.sum(axis=1), 1, atol=1e-14)
    found = np.linalg.matrix_power(quarterly, 4)[:, -1]
    assert_allclose(found[pds > 0], pds[pds > 0], rtol=0, atol=1e-10)
    assert (found[pds == 0] < 0.00005).all()


def test_four_quarters_keep_a_pd_that_the_generator_nearly_triples():
    moves = table("from,BB,B,CCC,D BB,90.8,8,1,0.2 B,12,80,4,4 CCC,0,16,32,52")
    assert fit_transitions(moves, adjustment="weighted").repair["repaired_pd"]["BB"] > 0.0055
    assert_keeps_pds(fit := fit_transitions(moves))
    assert fit.repair["distance"].max() < 0.03


@pytest.mark.parametrize("name", ["jlt_matrix", "creditmetrics_matrix_pct", "cerep_sp_2000_counts"])
def test_four_quarters_keep_the_pds_of_real_matrices(shared_data, name):
    assert_keeps_pds(fit := fit_transitions(shared_data / "ratings" / f"{name}.csv"))
    assert fit.repair.query("pd > 0")["distance"].max() < 0.003


@pytest.mark.parametrize(("size", "obligors"), [(3, 40), (8, 60), (20, 300)])
def test_four_quarters_keep_the_pds_of_noisy_matrices(size, obligors):
    rng, places = np.random.default_rng(size), np.arange(size)
    truth = 0.12 ** np.abs(places[:, None] - np.arange(size + 1)) + 0.001
    truth[:, -1] = np.geomspace(0.0005, 0.5, size)
    for _ in range(3):
        counts = rng.multinomial(obligors, truth / truth.sum(axis=1, keepdims=True))
        moves = pd.DataFrame(counts, pd.Index(places + 1, name="from"), [*places + 1, "D"])
        assert_keeps_pds(fit_transitions(TableFile(file=moves, accept="order")))


def test_a_matrix_without_a_root_still_serves_for_a_year(cli, tmp_path):
    table("from,A,B,D A,10,89,1 B,85,10,5").to_csv(tmp_path / "m.csv", index=False)
    year = cli("calibrate", "transitions", tmp_path / "m.csv", "--format", "csv")
    assert (year.status, year.out.split()[1]) == (0, "A,0.1,0.89,0.01")
    assert "no quarterly root" in year.err
    assert cli("calibrate", "transitions", tmp_path / "m.csv", "--part", "quarterly").status == 2


HISTORY = table(
    "borrower,date,rating "
    "stays,2020-12-31,A "
    "dips,2020-12-31,A dips,2021-03-01,B dips,2021-09-01,A dips,2022-12-31,B "
    "fails,2020-12-31,B fails,2021-05-01,D fails,2021-08-01,NR "
    "leaves,2020-12-31,B leaves,2022-02-01,NR "
    "enters,2021-06-01,B enters,2022-06-01,A"
)


def test_cohorts_counted_by_hand():
    with pytest.warns(Notice) as told:
        fit = fit_transitions(HISTORY.sample(frac=1, random_state=0))
    assert fit.intervals["count"].tolist() == [3, 1, 0, 1, 1, 1]
    assert "1 of 8 end withdrawn" in str(told[0].message)
    first = fit_transitions(HISTORY, end="2021")
    assert first.intervals["count"].tolist() == [2, 0, 0, 0, 1, 1]


def test_a_history_of_unknown_ratings_needs_their_order():
    own = HISTORY.replace({"rating": {"A": "good", "B": "weak", "D": "bad", "NR": "gone"}})
    with pytest.raises(InputError, match="List them with --ratings"):
        fit_transitions(own)
    with pytest.raises(InputError, match="row 8: rating 'gone' is not among"):
        fit_transitions(own, ratings=["good", "weak", "bad"])
    with pytest.warns(Notice):
        fit = fit_transitions(own, ratings=["good", "weak", "bad"], withdrawn="gone")
    assert_allclose(fit.matrix.loc["good"], [0.75, 0.25, 0])
    with pytest.raises(InputError, match="less than a year"):
        fit_transitions(HISTORY, start="2022-03-31")


def test_a_simulated_history_gives_back_its_matrix():
    truth = np.array([[0.9, 0.09, 0.01], [0.2, 0.6, 0.2], [0, 0, 1]])
    rng, state, rows = np.random.default_rng(1), np.arange(3000) % 2, []
    for year in range(2015, 2021):
        rows.append(pd.DataFrame({"date": f"{year}-12-31", "rating": np.array([*"ABD"])[state]}))
        state = (rng.random((3000, 1)) > truth.cumsum(axis=1)[state]).sum(axis=1)
    found = fit_transitions(pd.concat(rows).reset_index(names="borrower")).intervals
    p = truth[:2].ravel()
    assert (abs(found["probability"] - p) < 4 * np.sqrt(p * (1 - p) / found["obligors"])).all()


def counts(rows, **options):
    rows = table("borrower,date,rating " + rows) if isinstance(rows, str) else rows
    return fit_transitions(rows, **options).intervals["count"].tolist()


def panel(dates, **lives):
    """A loan's ratings at each date, with a dot where it has no row."""
    rows = [
        (loan, date, rating)
        for loan, life in lives.items()
        for date, rating in zip(dates, life, strict=True)
        if rating != "."
    ]
    return pd.DataFrame(rows, columns=["borrower", "date", "rating"])


@pytest.mark.parametrize(
    "dates",
    [
        ["2021", "2022", "2023"],
        ["2021-12-31", "2022-12-30", "2023-12-29"],  # the last working days
        ["2021-01-01", "2022-01-01", "2023-01-01"],
    ],
)
def test_loans_that_vanish_from_a_panel_leave_the_cohort(dates):
    rows = panel(dates, a="AAB", b="AA.", c="A..", d="BD.", e="B..", f=".BB")
    with pytest.warns(Notice, match="3 of 8 end withdrawn or repaid"):
        assert counts(rows) == [2, 1, 0, 0, 1, 1]
    assert counts(rows, valid_months=np.inf, end=dates[-1])[2::3] == [0, 1]


def test_only_snapshots_a_year_apart_make_a_cohort():
    dates = ["2018-12-31", "2020-12-31", "2021-12-31", "2022-06-30"]
    rows = panel(dates, a="AAAB", b="AABB", c="ABBD", d="BBD.")
    assert counts(rows) == [1, 1, 0, 0, 1, 1]
    with pytest.raises(InputError, match="no two snapshots are a year apart"):
        counts(rows, end="2020")


def test_a_default_between_the_snapshots_of_a_quarterly_panel_counts():
    rows = panel(pd.period_range("2020Q4", "2021Q4", freq="Q"), a="AAAAA", b="BBD..", c="BBBB.")
    with pytest.warns(Notice, match="1 of 3"):
        assert counts(rows) == [1, 0, 0, 0, 0, 1]


def test_rating_actions_keep_their_borrowers_though_some_are_affirmed():
    rows = (
        "a,2020-12-31,A b,2020-12-31,A b,2021-04-07,A b,2022-12-31,B c,2020-12-31,B "
        "c,2021-08-12,B c,2022-03-01,D d,2020-12-31,B d,2021-10-05,B"
    )
    assert counts(rows) == [3, 1, 0, 0, 3, 1]


def test_yearly_reviews_that_stop_need_a_validity():
    rows = pd.DataFrame(
        [
            (loan, f"{year}-{loan % 12 + 1:02}-15", "D" if (loan, year) == (1, 2023) else "A")
            for loan in range(24)
            for year in range(2020, 2024 if loan % 2 else 2021)
        ],
        columns=["borrower", "date", "rating"],
    )
    with pytest.raises(InputError, match=r"12 of 24 borrowers stop .* --valid-months 13"):
        counts(rows)
    assert counts(rows, valid_months=np.inf) == [71, 1]
    with pytest.warns(Notice, match="12 of 50"):  # two of November last another year
        assert counts(rows, valid_months=13) == [37, 1]


ACTIONS = "1,2020-12-31,A 1,2022-12-31,B 2,2020-12-31,B 2,2021-09-30,D 3,2020-12-31,B "


@pytest.mark.parametrize(
    "rows",
    [
        ACTIONS + "3,2021-05-04,A 3,2021-05-04,A",
        ACTIONS + "3,2021-05-04T14:00,A 3,2021-05-04T9:00,B",
        ACTIONS.replace(",D", ",SD") + "3,2021-05-04,A",
        ACTIONS.replace(",D", ",RD 2,2021-11-01,D") + "3,04MAY2021:00:00:00,(P)A*-",
    ],
)
def test_histories_as_agencies_write_them(rows):
    assert counts(rows) == [2, 1, 0, 1, 0, 1]


def test_of_one_days_actions_the_latest_holds_and_a_default_counts():
    rows = table("borrower,date,rating " + ACTIONS + "3,2021-05-04,SD 3,2021-05-04,A")
    for ordered in rows, rows[::-1]:
        with pytest.warns(Notice, match="2 rows share their day"):
            assert counts(ordered) == [2, 1, 0, 0, 0, 2]
    shuffled = rows.iloc[[1, 0, 2, 3, 4, 5, 6]]
    with pytest.raises(InputError, match="nothing shows which came last"):
        counts(shuffled)
    assert counts(TableFile(file=shuffled, accept="ratings")) == [1, 1, 0, 0, 0, 2]


def test_several_agencies_are_not_one_history():
    rows = table(
        "borrower,date,rating,agency 1,2020-12-31,BBB,S&P 1,2020-12-31,Baa2,Moody's "
        "1,2021-12-31,D,S&P 2,2020-12-31,BBB,S&P"
    )
    with pytest.raises(InputError, match=r'where = \{ agency = "S&P" \}'):
        counts(rows)
    with pytest.raises(InputError, match="such as 'Baa2'"):
        counts(rows.drop(columns="agency"))
    assert counts(TableFile(file=rows, where={"agency": "S&P"})) == [1, 1]
    assert counts(TableFile(file=rows, accept="agencies")) == [2, 1]
