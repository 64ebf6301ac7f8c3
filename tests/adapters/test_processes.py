"""Work in other processes."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import psutil
import pytest

from adapters.processes.jobs import in_background, run_jobs
from adapters.processes.solvers import ProcessSolver, SolverError
from trader.errors import InputError


def test_a_job_may_be_a_local_function_and_may_print():
    def square(number):
        print("noise")  # noqa: T201
        return number**2, os.getpid()

    done = dict(run_jobs(((n, partial(square, n)) for n in range(6)), workers=2))
    assert {n: result for n, (result, _) in done.items()} == {n: n**2 for n in range(6)}
    workers = {pid for _, pid in done.values()}
    assert len(workers) <= 2
    assert not any(map(psutil.pid_exists, workers))


def test_a_jobs_error_is_raised_in_the_caller_even_if_it_cannot_be_pickled():
    class OddError(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} {second}")

    def fail(kind, *words):
        raise kind(*words)

    with pytest.raises(InputError, match="bad file"):
        list(run_jobs([(0, partial(fail, InputError, "bad file"))]))
    with pytest.raises(RuntimeError, match="OddError: one two"):
        list(run_jobs([(0, partial(fail, OddError, "one", "two"))]))


def test_a_job_whose_worker_dies_is_tried_again_but_not_for_ever(tmp_path):
    def die_once(mark):
        if not mark.exists():
            mark.touch()
            os._exit(1)
        return "done"

    assert list(run_jobs([(0, partial(die_once, tmp_path / "mark"))])) == [(0, "done")]
    with pytest.raises(InputError, match="keep dying"):
        list(run_jobs([(0, partial(os._exit, 1))]))


def test_background_work_is_done_here_if_its_worker_dies():
    here = os.getpid()
    with in_background(lambda: "done" if os.getpid() == here else os._exit(1)) as result:
        assert result() == "done"


def wait_for_pid(path):
    while not (path.exists() and path.read_text()):
        time.sleep(0.02)
    return int(path.read_text())


def test_leaving_the_block_ends_the_work(tmp_path):
    def hang(path=tmp_path / "pid"):
        path.write_text(str(os.getpid()))
        time.sleep(3600)

    with in_background(hang):
        pid = wait_for_pid(tmp_path / "pid")
    assert not psutil.pid_exists(pid)


def test_a_script_needs_no_main_guard_and_its_workers_end_when_it_is_killed(tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import os, pathlib, time\n"
        "from adapters.processes.jobs import run_jobs\n"
        "def hang():\n"
        "    pathlib.Path('pid').write_text(str(os.getpid()))\n"
        "    time.sleep(3600)\n"
        "list(run_jobs([(0, hang)]))\n"
    )
    with subprocess.Popen([sys.executable, script], cwd=tmp_path) as parent:
        worker = psutil.Process(wait_for_pid(tmp_path / "pid"))
        parent.kill()
    with suppress(psutil.NoSuchProcess):
        for _ in range(1200):
            if worker.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.05)
        worker.kill()
        pytest.fail("the worker outlived its parent")


async def test_a_methods_own_time_out_is_not_taken_for_the_deadline():
    def give_up(_):
        raise TimeoutError("no answer")

    async with ProcessSolver(str).running() as solver:
        with pytest.raises(SolverError, match=r"^TimeoutError: no answer$"):
            await solver.call(give_up, None, 60)
        assert await solver.call(abs, -2, 60) == 2
