import threading
from itertools import count, islice

import pytest

from avqa.support.cores import ahead, beside, in_parallel, meanwhile, usable_cores


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/a/b",
            "sys/fs/cgroup/a/cpu.max": "50000 100000",
            "sys/fs/cgroup/a/b/cpu.max": "max 100000",
        },
        {
            "sys/fs/cgroup/cpu/cpu.cfs_quota_us": "100000",
            "sys/fs/cgroup/cpu/cpu.cfs_period_us": "100000",
        },
    ],
)
def test_a_cgroup_limits_the_cores(tmp_path, monkeypatch, files):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1, 5}, raising=False)
    assert usable_cores(tmp_path) == 3
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    assert usable_cores(tmp_path) == 1


@pytest.fixture(params=[1, 4])
def cores(request, monkeypatch):
    monkeypatch.setattr("avqa.support.cores.usable_cores", lambda: request.param)
    return request.param


@pytest.mark.parametrize("through", [ahead, lambda items: in_parallel(int, items)])
def test_items_keep_their_order_and_few_are_made_early(cores, through):
    source = count()
    items = through(source)
    assert list(islice(items, 100)) == list(range(100))
    items.close()
    assert next(source) <= 110


def test_a_fault_comes_in_its_turn(cores):
    items = ahead(1 // n for n in (1, 1, 0, 1))
    assert list(islice(items, 2)) == [1, 1]
    with pytest.raises(ZeroDivisionError):
        next(items)
    with beside(lambda: 1 // 0) as result, pytest.raises(ZeroDivisionError):
        result()


def test_work_goes_to_another_thread_only_if_there_is_another_core(cores):
    with beside(threading.get_ident) as result:
        assert (result() != threading.get_ident()) == (cores > 1)


def test_a_step_that_only_saves_time_may_fail(cores):
    done = threading.Event()
    with meanwhile([lambda: 1 // 0, done.set]):
        assert done.wait(60 if cores > 1 else 0) == (cores > 1)
