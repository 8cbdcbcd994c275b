"""Notifications that wait their turn."""

import asyncio
from collections import deque
from typing import Generic, TypeVar

from doseguard.links.base import LinkError

Item = TypeVar("Item")
CAPACITY = 4096


class Inbox(Generic[Item]):
    """A queue that overwrites nothing, and loses nothing when a wait for it is cancelled."""

    def __init__(self) -> None:
        self._items: deque[Item] = deque()
        self._filled = asyncio.Event()
        self._flooded = False

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: Item) -> None:
        self._flooded |= len(self._items) >= CAPACITY
        if not self._flooded:
            self._items.append(item)
        self._filled.set()

    async def filled(self) -> None:
        while not self._items:
            self._filled.clear()
            await self._filled.wait()

    def take(self) -> Item:
        if self._flooded:
            raise LinkError("the device sends faster than it can be read")
        return self._items.popleft()

    def take_all(self) -> list[Item]:
        return [self.take() for _ in range(len(self._items))]
