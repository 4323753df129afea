import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import pytest

import bayeslca as bl
from bayeslca.executors import run_all
from tests.helpers import simulate

TABLE, CLASSES = simulate(60, strength=0.7)


def test_results_and_errors_come_in_the_order_of_the_tasks():
    def slow_first(text):
        time.sleep(0.05 * (text in "1a"))
        return int(text)

    with ThreadPoolExecutor(3) as pool:
        assert run_all(slow_first, "123", pool) == run_all(slow_first, "123", None) == [1, 2, 3]
        with pytest.raises(ValueError, match="'a'"):
            run_all(slow_first, "ab", pool)


@pytest.mark.parametrize("stop", [ValueError, KeyboardInterrupt])
def test_waiting_tasks_are_cancelled(stop):
    futures = []

    class Stalled(Executor):
        def submit(self, task):
            futures.append(Future())
            if len(futures) == 1:
                futures[0].set_exception(stop())
            return futures[-1]

    with pytest.raises(stop):
        run_all(str, range(3), Stalled())
    assert [future.cancelled() for future in futures] == [False, True, True]


@pytest.mark.parametrize(
    ("function", "arguments"),
    [(bl.cluster.stability, (TABLE, 3)), (bl.cluster.cross_validate, (TABLE, CLASSES, 3))],
)
def test_threads_take_turns_and_give_the_serial_result(function, arguments):
    alone, threads = threading.Lock(), set()

    def method(data, n_classes, random_seed):
        assert alone.acquire(blocking=False)
        threads.add(threading.get_ident())
        result = bl.cluster.kmodes(data, n_classes, n_starts=1, random_seed=random_seed)
        alone.release()
        return result

    with ThreadPoolExecutor(3) as pool:
        threaded = function(method, *arguments, executor=pool, random_seed=1)
    assert threading.get_ident() not in threads
    assert repr(threaded) == repr(function(method, *arguments, random_seed=1))
    assert repr(threaded) != repr(function(method, *arguments, random_seed=2))
    with pytest.raises(bl.InputError, match=r"Pass ThreadPoolExecutor\(\)"):
        function(method, *arguments, executor=ThreadPoolExecutor)
