"""Threads beside the GIL and beside Ctrl-C. What a fault would hang runs in a process of its own."""

import subprocess
import sys
import textwrap
import threading
import time

import osqp
import pytest

import atcfast as af


def run(script):
    done = subprocess.run(
        [sys.executable, "-P", "-c", textwrap.dedent(script)], capture_output=True, text=True, timeout=150
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.needs("matpower")
def test_a_step_that_holds_the_gil_passes_a_first_sweep():
    printed = run("""
        import threading, time, numba, atcfast as af

        @numba.njit
        def step(engine):
            return engine.step().atc_mw

        step(af.Engine(af.load_case("case39"), af.Study("area:2", "area:1", "dc")))
        engine, swept = af.Engine(af.load_case("case2869pegase"), af.Study("zone:5", "zone:8")), []
        sweeping = threading.Thread(target=lambda: swept.extend(engine.sweep(gen_outages=[[]]).atc_mw))
        sweeping.start()
        time.sleep(0.03)
        stepped = step(engine)
        sweeping.join()
        print(stepped, swept[0])
    """)
    assert float(printed[0]) == pytest.approx(float(printed[1]), rel=1e-6)


def test_ctrl_c_outlives_atc_on_several_threads():
    assert run("""
        import signal, atcfast as af
        from concurrent.futures import ThreadPoolExecutor
        signal.signal(signal.SIGINT, signal.default_int_handler)
        engine = af.Engine(af.load_case("case39"), af.Study("area:2", "area:1", "dc"))
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: engine.atc(), range(300)))
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            print("heard")
    """) == ["heard"]


def test_switchings_threads_never_overlap_in_osqp(monkeypatch):
    solve, inside, seen = osqp.OSQP.solve, [], []

    def slowly(solver, **options):
        inside.append(solver)
        time.sleep(0.002)
        seen.append((threading.get_ident(), len(inside)))
        inside.remove(solver)
        return solve(solver, **options)

    monkeypatch.setattr(osqp.OSQP, "solve", slowly)
    study = af.SwitchingStudy(method="app", max_open=0, max_iterations=5)
    af.switch_for_cost(af.load_case("case24_ieee_rts"), study, threads=4)
    threads, at_once = map(set, zip(*seen, strict=True))
    assert len(threads) > 1
    assert at_once == {1}


def test_a_ctrl_c_that_osqp_catches_on_another_thread_reaches_the_main_one():
    assert run("""
        import signal, threading, types, osqp
        from atcfast._base import osqp_guard
        signal.signal(signal.SIGINT, signal.default_int_handler)
        statuses, done = [osqp.SolverStatus.OSQP_SIGINT, osqp.SolverStatus.OSQP_SOLVED], threading.Event()

        def solve(raise_error):
            return types.SimpleNamespace(info=types.SimpleNamespace(status_val=statuses.pop(0)))

        def work():
            osqp_guard.solve(types.SimpleNamespace(solve=solve))
            done.set()

        try:
            threading.Thread(target=work).start()
            while True:
                done.wait(0.01)
        except KeyboardInterrupt:
            print(done.wait(60), len(statuses))
    """) == ["True", "0"]
