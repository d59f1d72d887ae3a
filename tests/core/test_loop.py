import pytest

from ryu_apps.core.loop import Future, Loop, ReportedError, first


@pytest.fixture
def errors():
    return []


@pytest.fixture
def loop(errors):
    return Loop(0.0, lambda error, _what, subject: errors.append((type(error), subject)))


def run_until(loop, now):
    loop.advance_to(now)
    loop.fire_timers()
    while loop.run_ready() | loop.run_conditions():
        pass


def test_a_condition_is_tested_only_once_no_task_can_run(loop):
    done = []
    go = Future()

    async def waiter():
        await loop.until(lambda: len(done) == 1)
        done.append("too soon")

    async def worker():
        await go
        done.append("work")

    for coroutine in (waiter(), worker(), worker()):
        loop.spawn(coroutine)
    go.set(None)
    run_until(loop, 1)
    assert done == ["work", "work"]


def test_cancelling_a_task_cancels_those_of_its_with_blocks(loop):
    ticks = []

    async def child():
        while True:
            await loop.sleep(1)
            ticks.append(loop.now)

    async def parent():
        with loop.spawn(child()):
            await loop.until(lambda: ticks.append("tested"))

    task = loop.spawn(parent())
    run_until(loop, 1)
    seen = list(ticks)
    task.cancel()
    run_until(loop, 5)
    assert ticks == seen
    assert 1 in seen


def test_an_error_ends_its_task_and_those_that_await_it_and_no_other(loop, errors):
    async def failing():
        await loop.sleep(1)
        raise KeyError

    async def waiting(future):
        await first(future, loop.sleep(2))
        return "fine"

    loop.spawn(waiting(loop.spawn(failing(), "a")), "b")
    other = loop.spawn(waiting(Future()), "c")
    run_until(loop, 1)
    run_until(loop, 2)
    assert errors == [(KeyError, "a"), (ReportedError, "b")]
    assert other.result() == "fine"


def test_an_error_in_a_condition_belongs_to_the_task_that_waits(loop, errors):
    loop.spawn(loop.until(lambda: 1 / 0), "a")
    run_until(loop, 1)
    assert errors == [(ZeroDivisionError, "a")]
