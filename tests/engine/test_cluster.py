"""Against worker processes on loopback, which these tests start."""

import json
import os
import socket
from pathlib import Path

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.engine import cluster, scheduler, sinks
from tests.helpers import THREE, sample


@pytest.fixture
def trees(monkeypatch):
    monkeypatch.setattr(scheduler, "_tile_size", lambda *_: (9, 20))
    return sample(1, 14, 60, lengths=True)[1]


@pytest.mark.parametrize(
    "options", [{}, {"metric": "kf"}, {"approx": 0.5}, {"missing": "pairwise"}], ids=str
)
def test_every_answer_has_the_bytes_of_a_plain_run(client, trees, tmp_path, options):
    options = {"device": "cpu", **options}
    expected = gp.distances(trees, **options)
    assert gp.distances(trees, scheduler=client, **options).tobytes() == expected.tobytes()
    assert (
        gp.distances(trees, scheduler=client, out=tmp_path / "m.npy", **options).tobytes()
        == expected.tobytes()
    )
    for reduce in (gp.distance_summary, gp.nearest):
        assert (
            reduce(trees, scheduler=client, **options)
            .to_frame()
            .equals(reduce(trees, **options).to_frame())
        )
    assert not any(client.run(lambda: len(cluster._prepared) + len(cluster._received)).values())


def test_the_command_takes_an_address(client, cli):
    Path("t.nwk").write_text(THREE)
    assert (
        json.loads(
            cli(
                "distance", "t.nwk", "--summary", "--json", "--scheduler", client.scheduler.address
            ).out
        )["pairs"]
        == 3
    )


def test_a_worker_of_another_version_is_refused(client, trees):
    def claim(version):
        client.run(
            lambda: setattr(__import__("gpuphylo"), "__version__", version),
            workers=list(client.nthreads())[:1],
        )

    claim("0.0.1")
    try:
        with pytest.raises(gp.DeviceError, match=r"has gpuphylo version 0\.0\.1"):
            gp.distances(trees, scheduler=client)
    finally:
        claim(gp.__version__)


@pytest.mark.parametrize("killed", [1, 2], ids=["one", "all"])
def test_workers_that_restart_midway_get_the_job_again(client, trees, monkeypatch, killed):
    expected = gp.distances(trees, device="cpu")
    victims = list(client.run(os.getpid).values())[:killed]
    monkeypatch.setattr(scheduler, "_tile_size", lambda *_: (3, 10))  # most tiles are yet to start

    def kill_once(self, tile, digest):
        while tile.top and victims:
            __import__("psutil").Process(victims.pop()).kill()

    monkeypatch.setattr(sinks.ArraySink, "accept", kill_once)
    assert np.array_equal(gp.distances(trees, scheduler=client, device="cpu"), expected)
    assert not victims
    client.wait_for_workers(2)


def test_a_job_that_loses_all_workers_for_good_says_so(trees, monkeypatch):
    import distributed

    monkeypatch.setattr(scheduler, "_tile_size", lambda *_: (3, 10))
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    settings |= {"protocol": "tcp://", "processes": False}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **settings) as local,
        distributed.Client(local, set_as_default=False) as own,
    ):

        def stop_workers(*_):
            if workers := list(own.nthreads()):
                own.retire_workers(workers, close_workers=True)
                local.scale(0)
            # Only now, since a busy machine may need longer for the calls above.
            monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.1)
            monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0)

        monkeypatch.setattr(sinks.ArraySink, "accept", stop_workers)
        with pytest.raises(gp.DeviceError, match="the cluster lost the job"):
            gp.distances(trees, scheduler=own, device="cpu")


def test_an_unreachable_scheduler(monkeypatch, trees):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:  # ours, and bound but not listening
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(gp.DeviceError, match="cannot reach a Dask scheduler"):
            gp.distances(trees, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
