"""The limit on BLAS threads. It is the whole process's, so each case runs where no other test has left a thread."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from unittest import mock

import pytest
import threadpoolctl
from scipy.linalg import lapack
from support import random_model

import mrwidgets as mr
from mrwidgets.linalg.threads import threads_for

USERS = 3


def counts():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


def set_count(count):
    """As the environment would set it: no thread is left in charge of the pools."""
    threadpoolctl.threadpool_limits(count)
    with threadpoolctl.threadpool_limits(count):
        pass


@contextmanager
def background_work():
    """Another thread is inside a small block. Gives a function that ends the block, and leaves the thread alive."""
    with ThreadPoolExecutor(1) as thread, ExitStack() as block:
        thread.submit(block.enter_context, threads_for(0)).result()
        yield lambda: thread.submit(block.close).result()


def small_work_takes_one_thread():
    seen, schur = [], lapack.dgees
    with mock.patch.object(lapack, "dgees", lambda *args, **kwargs: seen.append(counts()) or schur(*args, **kwargs)):
        assert mr.balred(random_model(0, 12), 4).error > 0
    assert seen and all(each == {1} for each in seen)
    assert counts() == {USERS}


def large_work_takes_them_all():
    with threads_for(10_000):
        assert counts() == {USERS}


def an_error_leaves_the_setting():
    with pytest.raises(mr.OrderError):
        mr.balred(random_model(0, unstable=2), 1)
    assert counts() == {USERS}


def the_first_to_enter_leaves_first():
    with background_work() as finish:
        with threads_for(0):
            finish()
            with threads_for(0):
                assert counts() == {1}
            assert counts() == {1}
        assert counts() == {USERS}


def the_first_to_enter_leaves_last():
    with background_work() as finish:
        with threads_for(0):
            assert counts() == {1}
        assert counts() == {1}
        finish()
        assert counts() == {USERS}


def a_setting_made_during_background_work_stays():
    with background_work() as finish:
        set_count(2)
        with threads_for(0):
            assert counts() == {1}
        finish()
        assert counts() == {2}


def work_outlasts_a_block_inside_the_users_own():
    with threadpoolctl.threadpool_limits(2), ExitStack() as block:
        block.enter_context(threads_for(0))
        with background_work() as finish:
            block.close()
            finish()
        assert counts() == {2}
    assert counts() == {USERS}


def finished_work_leaves_other_threads_free_to_set_it():
    with background_work() as finish:
        finish()
        with threadpoolctl.threadpool_limits(2):
            assert counts() == {2}


def many_threads_leave_the_setting():
    start = threading.Barrier(4)

    def work(seed):
        start.wait()
        return [mr.balred(random_model(seed), order).error for order in range(6)]

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, range(4)))
        assert counts() == {USERS}


@pytest.fixture(scope="module")
def fresh_process():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        if not process.submit(counts).result():
            pytest.skip("this BLAS has no threads that can be set")
        yield process


@pytest.mark.parametrize(
    "case",
    [
        small_work_takes_one_thread,
        large_work_takes_them_all,
        an_error_leaves_the_setting,
        the_first_to_enter_leaves_first,
        the_first_to_enter_leaves_last,
        a_setting_made_during_background_work_stays,
        work_outlasts_a_block_inside_the_users_own,
        finished_work_leaves_other_threads_free_to_set_it,
        many_threads_leave_the_setting,
    ],
)
def test_the_limit_on_threads(case, fresh_process):
    fresh_process.submit(set_count, USERS).result()
    fresh_process.submit(case).result()
