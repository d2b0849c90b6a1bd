import time

from distributed import Client, SchedulerPlugin

from dstress.cube.cells import compute
from tests.studies import loans, study


class Leftovers(SchedulerPlugin):
    """Counts the tasks that the scheduler still holds whenever a graph arrives."""

    def __init__(self, held):
        self.before, self.counts = set(held), []

    def update_graph(self, scheduler, *, tasks, **_):
        self.counts.append(len(scheduler.tasks.keys() - self.before - set(tasks)))


def test_no_graph_overtakes_the_release_of_the_last(simulate, client, monkeypatch):
    cube, release = simulate(study(loans(), factor_draws=100)), Client._dec_ref

    def slowly(self, key):  # as on a busy machine
        time.sleep(0.1)
        release(self, key)

    scheduler = client.cluster.scheduler
    scheduler.add_plugin(leftovers := Leftovers(scheduler.tasks), name="leftovers")
    try:
        monkeypatch.setattr(Client, "_dec_ref", slowly)
        for draws in range(1, 4):
            compute(cube["loss"].data[..., :draws].sum(), scheduler=client)
    finally:
        scheduler.remove_plugin("leftovers")
    assert len(leftovers.counts) > 2
    assert not any(leftovers.counts)
