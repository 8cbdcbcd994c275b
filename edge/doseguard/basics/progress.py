"""Progress of long work, on stderr."""

import sys
from collections.abc import Iterable, Iterator
from threading import RLock
from typing import Any, TypeVar

Item = TypeVar("Item")

_bars: dict[int, Any] = {}


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items. A terminal gets a bar, a log a line now and then, and quick work nothing."""
    from tqdm import tqdm

    # Its own thread and its lock between processes are of no use here, and unsafe in a fork.
    tqdm.monitor_interval = 0
    tqdm.set_lock(RLock())
    line = "{desc}: {n}/{total_fmt}, {remaining} left\n"
    every_s, form = (0.2, None) if sys.stderr.isatty() else (5, line)
    pace: dict[str, Any] = {"mininterval": every_s, "miniters": 0, "smoothing": 0, "delay": 2}
    with tqdm(items, label, total, leave=False, bar_format=form, **pace) as bar:
        _bars[id(bar)] = bar
        try:
            for item in items:
                yield item
                bar.update()
        finally:
            del _bars[id(bar)]


def still_working() -> None:
    """Call this during one long item, so that its bar appears and the bar's clock runs."""
    for bar in list(_bars.values()):
        bar.update(0)
