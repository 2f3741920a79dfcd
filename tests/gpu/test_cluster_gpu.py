"""Dask workers on a GPU. They are threads of this process, so that they see the mock device too."""

import numpy as np
import pytest

import gpuphylo as gp
from gpuphylo.engine.gpu_choice import GpuChoice
from tests.helpers import sample


@pytest.mark.parametrize("asked", ["auto", "gpu"])
def test_workers_use_their_gpu(asked, monkeypatch):
    monkeypatch.setattr(GpuChoice, "quicker", lambda choice, *_: choice.opened())
    distributed = pytest.importorskip("distributed")
    trees = sample(1, 14, 60)[1]
    settings = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=2, silence_logs=50, **settings
    ) as client:
        summary = gp.distance_summary(trees, scheduler=client, device=asked)
        matrix = gp.distances(trees, scheduler=client, device=asked)
    assert summary.device == "gpu"
    assert summary.histogram == gp.distance_summary(trees, device="cpu").histogram
    assert np.array_equal(matrix, gp.distances(trees, device="cpu"))
