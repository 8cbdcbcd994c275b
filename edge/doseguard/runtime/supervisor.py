"""Keeps one link connected, whatever its driver does."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from contextlib import suppress
from time import monotonic
from typing import Any, TypeVar

from doseguard.links.base import Link, LinkError
from doseguard.links.budget import ConnectBudget

log = logging.getLogger(__name__)
Result = TypeVar("Result")


async def within(seconds: float | None, call: Coroutine[Any, Any, Result]) -> Result:
    """Await a driver's call. Unlike a timeout, this also leaves one that ignores cancellation."""
    task = asyncio.create_task(call)
    try:
        await asyncio.wait([task], timeout=seconds)
    finally:
        abandon(task)
    return result_of(task)


def abandon(task: asyncio.Task[Any]) -> None:
    if task.cancel():
        task.add_done_callback(lambda done: done.cancelled() or done.exception())


def result_of(task: asyncio.Task[Result]) -> Result:
    if not task.done():
        raise LinkError("the device did not answer in time")
    if task.cancelled():
        raise LinkError("the driver gave up")
    return task.result()


async def keep_connected(
    link: Link,
    serve: Callable[[], Coroutine[Any, Any, None]],
    budget: ConnectBudget,
    report: Callable[[str], None],
) -> None:
    """Connect, serve, close, and again. `report` hears "" for each success, else the cause."""
    while True:
        await asyncio.sleep(budget.wait_s())
        budget.spend()
        connected_s = None
        try:
            await within(link.deadlines.connect_s, link.connect())
            connected_s = monotonic()
            report("")
            saving = asyncio.create_task(budget.save_refill())
            try:
                await serve()
            finally:
                saving.cancel()
            report("the link ended")
        except Exception as error:
            log.debug("link %s failed", type(link).__name__, exc_info=True)
            report(str(error) if isinstance(error, LinkError) else repr(error))
        finally:
            with suppress(Exception):
                await within(link.deadlines.close_s, link.close())
        if connected_s is not None and monotonic() - connected_s >= link.reconnect_s:
            budget.worked()
