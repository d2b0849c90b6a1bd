"""A repair allows for another machine's rounding of weights, and for nothing else.

The cluster lies in this process, so that a test can make it compute as another machine would.
"""

import shutil

import numpy as np
import pytest

import dstress
from dstress import CubeError
from dstress.cube import writer
from dstress.cube.location import Location
from dstress.cube.root import read_attributes, write_root
from dstress.cube.weights import TOLERANCE, weight_digest
from dstress.simulation import precision, tasks
from dstress.simulation.cluster.local import in_process_client
from dstress.simulation.segments import Segment
from tests.cube.test_released import RELEASED
from tests.studies import loans, study

GRANULAR = loans(2, bank=["X", "Y"], count=np.inf)
SCENARIOS = [{"name": "free"}, {"name": "high", "pd_scale": 2}]
SAMPLED = study(GRANULAR, scenario=SCENARIOS, tail_sampling=True, banks_per_chunk=1)
WEIGHTS, LOSSES = "weight/c/0/0/0", "loss/c/0/0/1/0"


@pytest.fixture(scope="module")
def options():
    with in_process_client(1) as client:
        yield {"client": client, "progress": False}


@pytest.fixture(scope="module")
def originals(options, tmp_path_factory):
    dstress.run(SAMPLED, path := tmp_path_factory.mktemp("repair") / "new.zarr", **options)
    return {
        "new": path,
        "0.1.0": RELEASED / "format1-tail-gaussian.zarr",
        "0.2.0": RELEASED / "format2-linked-tail.zarr",
    }


@pytest.fixture
def copy(originals, tmp_path):
    return lambda name: shutil.copytree(originals[name], tmp_path / "cube.zarr")


@pytest.fixture
def elsewhere(monkeypatch):
    """Multiply the weights of each segment that is drawn by the next of these factors, in turn."""

    def scale(*factors):
        weights, turns = Segment.weights, iter(np.resize(factors, 1000))
        monkeypatch.setattr(Segment, "weights", lambda *given: weights(*given) * next(turns))

    return scale


def contents(cube):
    return {path: path.read_bytes() for path in cube.rglob("*") if path.is_file()}


def test_a_digest_tells_rounding_from_one_wrong_weight():
    rng = np.random.default_rng(0)
    weights = np.append(rng.lognormal(-5, 8, 32_767), 0.0)
    rounded = weights * (1 + rng.uniform(0, 1e-14, weights.size))
    wrong, swapped = weights.copy(), weights[np.r_[1, 0, 2 : weights.size]]
    wrong[np.argsort(weights)[1]] *= 1 + 1e-7
    gaps = [abs(weight_digest(each) - weight_digest(weights)) for each in (rounded, wrong, swapped)]
    assert gaps[0] < TOLERANCE / 10
    assert min(gaps[1:]) > TOLERANCE


@pytest.mark.slow
@pytest.mark.parametrize("lost", [WEIGHTS, "weight/c/*/*/*"])
@pytest.mark.parametrize("name", ["new", "0.1.0", "0.2.0"])
def test_a_mixed_cluster_repairs_weights(name, lost, copy, originals, elsewhere, options):
    cube, original = copy(name), dstress.open_cube(originals[name]).compute()
    for path in cube.glob(lost):
        path.unlink()
    elsewhere(1 + 4e-15, 1 - 4e-15)
    repaired = dstress.repair_cube(cube, **options)
    assert not repaired["weight"].equals(original["weight"])
    np.testing.assert_allclose(repaired["weight"], original["weight"], rtol=1e-13)
    np.testing.assert_array_equal(repaired["loss"], original["loss"])
    assert dstress.verify_cube(cube).empty
    assert not list(cube.rglob("*.partial"))


@pytest.mark.parametrize(
    ("name", "lost"), [("new", "weight/c/*/*/*"), ("0.1.0", WEIGHTS), ("0.2.0", WEIGHTS)]
)
def test_other_weights_are_refused_and_nothing_changes(name, lost, copy, elsewhere, options):
    cube = copy(name)
    for path in [*cube.glob(lost), cube / "loss/c/0/0/0/0"]:
        path.write_bytes(b"junk")
    before = contents(cube)
    elsewhere(1 + 1e-10)
    with pytest.raises(CubeError, match=f"left as it was: {WEIGHTS} was computed again"):
        dstress.repair_cube(cube, **options)
    assert contents(cube) == before


def test_with_no_weights_left_an_older_cube_needs_its_losses_to_repeat(
    copy, elsewhere, options, monkeypatch
):
    shutil.rmtree((cube := copy("0.2.0")) / "weight/c")
    losses = tasks.path_losses
    monkeypatch.setattr(tasks, "path_losses", lambda *given: losses(*given) * np.float32(1.001))
    elsewhere(1 + 4e-15)
    with pytest.raises(CubeError, match="left as it was"):
        dstress.repair_cube(cube, **options)


def test_a_failed_repair_or_extension_leaves_the_other_cells_to_query(copy, options, monkeypatch):
    ((cube := copy("new")) / LOSSES).unlink()
    before, losses = contents(cube), tasks.span_losses
    monkeypatch.setattr(tasks, "span_losses", lambda *given: np.nextafter(losses(*given), 9))
    larger = study(
        GRANULAR, scenario=[*SCENARIOS, {"name": "more"}], tail_sampling=True, banks_per_chunk=1
    )
    with pytest.raises(CubeError, match=LOSSES):
        dstress.repair_cube(cube, **options)
    with pytest.raises(CubeError, match=LOSSES):
        dstress.run(larger, cube, extend=True, **options)
    assert contents(cube) == before
    assert dstress.open_cube(cube)["loss"].sel(scenario="high").notnull().all()


def test_an_altered_proposal_is_not_taken_for_the_cubes_own(copy, options):
    location = Location.of(copy("new"))
    attributes = read_attributes(location)
    first, second = attributes["proposals"]
    first["mixture"] = [*second["mixture"][1:], second["mixture"][0]]
    write_root(location, attributes)
    with pytest.raises(CubeError, match="left as it was"):
        dstress.repair_cube(location.address, **options)


def test_a_lost_register_and_a_lost_chunk_are_restored_together(copy, originals, options):
    cube = copy("new")
    for key in ("inputs/portfolio/c/0", LOSSES):
        (cube / key).unlink()
    assert dstress.run(SAMPLED, cube, resume=True, **options).equals(
        dstress.open_cube(originals["new"])
    )


AIMED = study(GRANULAR, es_precision=0.03, es_level=0.9, max_factor_draws=100_000)


@pytest.mark.slow
@pytest.mark.parametrize("killed_in", [(writer, "complete"), (precision, "_assess")], ids=str)
@pytest.mark.parametrize("way", ["repair", "resume"])
def test_a_killed_run_goes_on_to_its_precision_target(killed_in, way, options, tmp_path):
    whole, cube = dstress.run(AIMED, tmp_path / "whole", **options), tmp_path / "cube"
    assert whole.sizes["simulation"] > 1000
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*killed_in, lambda *_, **__: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            dstress.run(AIMED, cube, **options)
    assert dstress.verify_cube(cube)["part"].tolist() == ["zarr.json"]
    assert dstress.cube_info(cube)["precision.target"] == 0.03
    if way == "resume":
        dstress.run(AIMED, cube, resume=True, **options)
    else:
        dstress.repair_cube(cube, **options)
    (cube / "loss/c/0/0/0/0").unlink()
    repaired = dstress.repair_cube(cube, **options)
    assert repaired.equals(whole)
    assert repaired.attrs["precision"] == whole.attrs["precision"]
    assert repaired.attrs["precision"]["reached"]
