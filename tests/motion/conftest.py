"""Tests here are coroutines, run in virtual time."""

import inspect

import pytest
from virtual import Bench, run


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    test = pyfuncitem.obj
    if inspect.iscoroutinefunction(test):
        run(test(**{name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}))
        return True


@pytest.fixture(params=["tmcl", "mcode"])
def protocol(request):
    return request.param


@pytest.fixture
def start(tmp_path, protocol):
    """Starts a bench, once for each family of drive. No test may breach a brake rule."""
    benches = []

    async def start(**options):
        benches.append(Bench(tmp_path, protocol=protocol, **options))
        return await benches[-1].start()

    yield start
    for bench in benches:
        bench.close_store()
        assert bench.sim.breaches() == []
