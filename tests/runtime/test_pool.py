"""Maps in threads: their order, their errors, and which thread gets which task."""

import contextvars
import threading

import numpy as np
import pytest

from gpuphylo.runtime.parallel import ordered_map
from gpuphylo.runtime.pool import shared_pool
from gpuphylo.runtime.tasks import Task, TaskQueue


def test_maps_that_feed_each_other_keep_to_the_thread_limit():
    seen = set()

    def step(item):
        seen.add(threading.get_ident())
        return item + 1

    first = ordered_map(step, range(500), 3)
    assert list(ordered_map(step, ordered_map(step, first, 3), 3)) == list(range(3, 503))
    assert len(seen) <= 3


@pytest.mark.parametrize("threads", [2, 4, 16])
def test_no_item_is_lost_while_the_limit_changes(threads):
    pool = shared_pool(threads)
    limits = iter(np.random.default_rng(threads).choice([None, 1, 2, 3], 300))
    results = []
    for result in ordered_map(abs, ordered_map(abs, range(0, -300, -1), threads), threads):
        results.append(result)
        pool.limit_ahead(next(limits))
    assert results == list(range(300))


def test_a_limit_on_the_items_ahead_holds_from_when_it_is_set(monkeypatch):
    monkeypatch.setattr(Task, "is_done", lambda _: False)  # as if the threads were slow
    started = []
    items = (started.append(item) or item for item in range(200))
    pool = shared_pool(16)
    ahead = []
    for done in ordered_map(lambda item: item, items, 16):
        ahead.append(started[-1] - done)
        pool.limit_ahead(3 if 50 <= done < 150 else None)
    assert ahead[:50] == [31] * 50
    assert ahead[90:150] == [3] * 60
    assert ahead[151] == 31


@pytest.mark.parametrize("threads", [2, 3, 4, 6])
def test_a_task_with_a_map_of_its_own_does_not_start_other_tasks_meanwhile(threads):
    """They could wait for something that it holds, as tiles wait for a device."""
    running = threading.local()

    def step(item):
        assert not getattr(running, "is_busy", False)
        running.is_busy = True
        total = sum(ordered_map(abs, range(item), threads))
        running.is_busy = False
        return total

    totals = list(ordered_map(step, range(100), threads))
    assert totals == [item * (item - 1) // 2 for item in range(100)]


def test_a_task_that_the_caller_runs_sees_nothing_of_its_context():
    setting = contextvars.ContextVar("setting", default="unset")
    setting.set("set")
    both_have_begun = threading.Barrier(2, timeout=60)

    def step(_):
        both_have_begun.wait()
        return threading.get_ident(), setting.get()

    threads, seen = zip(*ordered_map(step, range(2), 2), strict=True)
    assert threading.get_ident() in threads
    assert seen == ("unset", "unset")


@pytest.mark.parametrize("threads", [2, 6])
@pytest.mark.parametrize("error", [ValueError, SystemExit, KeyboardInterrupt])
def test_any_error_of_a_task_reaches_the_caller(threads, error):
    def step(item):
        if item == 7:
            raise error

    with pytest.raises(error):
        list(ordered_map(step, range(20), threads))


@pytest.mark.parametrize("threads", [2, 6])
def test_an_error_of_the_items_waits_for_the_results_before_it(threads):
    def items():
        yield from range(3)
        raise ValueError("no more items")

    results = []
    with pytest.raises(ValueError, match="no more items"):
        for result in ordered_map(str, items(), threads):
            results.append(result)
    assert results == ["0", "1", "2"]


def test_a_cancelled_task_is_not_run():
    calls = []
    task = Task(lambda: calls.append(1))
    task.cancel()
    task.run()
    assert task.is_done()
    assert calls == []


def test_a_thread_takes_the_tasks_of_other_threads_last():
    this = threading.get_ident()
    other = this + 1
    tasks = [Task(int, thread) for thread in (other, this, None, other, this)]
    queue = TaskQueue(idle_threads=0)
    for task in tasks:
        queue.add(task)
    assert [tasks.index(task) for task in iter(queue.take, None)] == [1, 2, 4, 0, 3]


def test_only_an_item_from_another_map_is_meant_for_a_thread(monkeypatch):
    meant_for = {"first": [], "second": []}

    def noted(call, thread):
        meant_for[call.func.__name__].append(thread)
        return Task(call, thread)

    def first(_):
        return threading.get_ident()

    def second(maker):
        return maker

    monkeypatch.setattr("gpuphylo.runtime.pool.Task", noted)
    makers = list(ordered_map(second, ordered_map(first, range(200), 6), 6))
    assert meant_for == {"first": [None] * 200, "second": makers}


def test_a_result_that_is_ready_does_not_wait_for_more_items(monkeypatch):
    monkeypatch.setattr(Task, "is_done", lambda _: True)  # as if the threads were quick
    started = []
    items = (started.append(item) or item for item in range(50))
    ahead = [started[-1] - done for done in ordered_map(abs, items, 16)]
    assert ahead == [0] * 50
