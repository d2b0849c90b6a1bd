"""Any study gives a resolved study or our own error, and one beyond a limit is refused."""

import copy

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dstress
from dstress import InputError, limits
from dstress.study import resolve
from tests.studies import GAMMA, GAUSSIAN, loans, study, write_study

pytestmark = pytest.mark.filterwarnings("ignore::dstress.errors.Notice")

WORDS = ["file", "theta", "children", "A", "columns", "percent", "kind", "gamma", "name", "", "\0"]
LEAVES = st.sampled_from([*WORDS, 10**400, 0, 1, 0.5, True]) | st.floats() | st.integers()
VALUES = st.recursive(
    LEAVES | st.dates(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=4,
)
PLACES = {
    "portfolio": ["file", "banks", "columns", "percent", "fractions", "decimal", "sheet"],
    "model": ["kind", "loading", "correlation", "variance", "copula"],
    "simulation": ["factor_draws", "default_draws", "seed", "es_precision", "banks_per_chunk"],
    "scenario": ["name", "worse_than", "pd_scale", "correlation_scale"],
}
KEYS = [(section, key) for section, keys in PLACES.items() for key in [None, *keys]]


def outcome(source):
    try:
        return resolve(source()).simulations > 0
    except InputError as error:
        return bool(str(error))


@pytest.mark.slow
@settings(max_examples=150)
@given(st.sampled_from([GAMMA, GAUSSIAN]), st.sampled_from(KEYS), VALUES)
def test_any_value_under_any_key(model, place, value):
    sections = {
        "portfolio": {"file": loans(3, factor=list("ABC"))},
        "model": copy.deepcopy(model),
        "simulation": {"factor_draws": 10, "seed": 1},
        "scenario": [{"name": "s"}],
    }
    section, key = place
    if key is None:
        sections[section] = value
    else:
        (sections[section][0] if section == "scenario" else sections[section])[key] = value
    assert outcome(lambda: dstress.Study(**sections))


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    text = 'kind = "gaussian"\nloading = 0.4\ncorrelation = 0.5\n[[scenario]]\nname = "s"\n'
    path = write_study(tmp_path_factory.mktemp("study"), text=text)
    return path, path.read_bytes()


@pytest.mark.slow
@settings(max_examples=100)
@given(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3))
def test_any_slip_in_the_file(sound, where, removed, typed):
    path, content = sound
    place = int(where * len(content))
    path.write_bytes(content[:place] + typed + content[place + removed :])
    assert outcome(lambda: path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_as_windows_saves_it(tmp_path, encoding):
    loans(factor="Société").to_csv(tmp_path / "loans.csv", index=False)
    text = '[portfolio]\nfile = ".\\\\loans.csv"\n[simulation]\nfactor_draws = 1\nseed = 1\n'
    text += '[model]\nkind = "gamma"\nvariance = { "Société" = 0.5 }\n'
    (tmp_path / "s.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert resolve(tmp_path / "s.toml").model.describe()["variance"] == [0.5]


def test_labels_in_a_study_match_a_tables_whatever_their_unicode_form():
    decomposed = "Socie\u0301te\u0301"
    model = {"kind": "gamma", "variance": {decomposed: 0.5}}
    model["copula"] = {"theta": 1, "children": [decomposed]}
    scenarios = [{"name": "s", "worse_than": {decomposed: 0.9}}]
    resolved = resolve(study(loans(factor="Société"), model, scenarios))
    assert resolved.scenarios[0].worse_than == {"1": {"Société": 0.9}}


def nested(depth):
    tree = "A"
    for _ in range(depth):
        tree = {"theta": 2.0, "children": [tree]}
    return {"kind": "gamma", "variance": 0.5, "copula": tree}


def test_the_deepest_copula_is_accepted():
    assert resolve(study(loans(factor="A"), nested(limits.COPULA_DEPTH))).simulations
    with pytest.raises(InputError, match="more levels than the limit of 5,000"):
        resolve(study(loans(factor="A"), nested(limits.COPULA_DEPTH + 1)))


def test_sizes_beyond_a_limit():
    many = [str(number) for number in range(limits.FACTORS + 1)]
    path = pd.DataFrame({"quarter": range(400), "factor": "A", "worse_than": 0.5})
    scenarios = [{"name": "path", "worse_than": path}, *({"name": name} for name in many[:250])]
    cases = {
        "5,001 factors, and the limit is 5,000": study(loans(len(many), factor=many)),
        "draws, and the limit": study(loans(), factor_draws=10**6, default_draws=10**4 + 1),
        "bytes of losses, and the limit": study(loans(len(many), bank=many), factor_draws=10**10),
        "100,400 scenarios times quarters": study(loans(factor="A"), GAUSSIAN, scenarios),
    }
    for message, beyond in cases.items():
        with pytest.raises(InputError, match=message):
            resolve(beyond)


@pytest.mark.parametrize(
    ("limit", "message"),
    [("ROWS", "rows, and the limit is 1"), ("COLUMNS", "columns, and"), ("FILE_BYTES", "GB, and")],
)
def test_files_beyond_a_limit(sound, monkeypatch, limit, message):
    path, content = sound
    path.write_bytes(content)
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=message):
        resolve(path)
