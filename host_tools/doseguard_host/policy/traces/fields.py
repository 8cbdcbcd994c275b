"""Parses a block of machine-written lines with numpy, a column at a time.

Every line must have the shape of the first. Anything else raises `Irregular`, and the block goes
to the general readers instead, which also explain faults.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doseguard.monitors.arithmetic import LARGEST
from doseguard.monitors.scans import Floats, Integers
from doseguard_host.policy.traces.rows import EVENT, TIME, Column, Rows, coded

_Bytes = NDArray[np.uint8]
_WIDEST = 48
_EXACT_DIGITS = 15
_POWERS = 10.0 ** np.arange(_WIDEST + 1)
_MASKS = np.array([2 ** (8 * count) - 1 for count in range(9)], dtype=np.uint64)
_MIXERS = (0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93)
_SLOT_BITS = 14
_ISO = re.compile(rb"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,9})?)?(Z|[+-]\d\d:?\d\d)?")


class Irregular(Exception):
    pass


def _expect(condition: object) -> None:
    if not condition:
        raise Irregular


class Fields:
    """`wrappings` is what comes before and after each field's value: quotes, spaces, JSON keys."""

    def __init__(self, block: bytes, separator: str, wrappings: Sequence[tuple[bytes, bytes]]):
        self._data = b"".join((b"\n" * _WIDEST, block, b"\0" * _WIDEST))
        every = np.frombuffer(self._data, dtype=np.uint8)
        own = every[_WIDEST - 1 : -_WIDEST]
        line_ends = own == ord("\n")
        self._marks = np.flatnonzero(line_ends | (own == ord(separator)))
        self._marks += _WIDEST - 1
        self._wrappings, width = wrappings, len(wrappings)
        self.count = int(np.count_nonzero(line_ends)) - 1
        _expect(len(self._marks) == self.count * width + 1)
        _expect((every[self._marks[width::width]] == ord("\n")).all())
        _expect(b"\0" not in block and b"\\" not in block)
        quotes = sum((before + after).count(b'"') for before, after in wrappings)
        _expect(block.count(b'"') == quotes * self.count if quotes else b'"' not in block)
        self._spans = [self._span(position) for position in range(width)]

    def rows(
        self, columns: Mapping[str, Column], stamped: bool, first_line: int, names: Sequence[str]
    ) -> Rows:
        if stamped:
            times, offsets_s = self._timestamps(columns[TIME].position)
        else:
            times = self._numbers(columns[TIME].position)
            offsets_s = np.broadcast_to(np.nan, times.shape)
            _expect(not np.isnan(times.min()))
        values = {
            name: self._numbers(position) * factor
            for name, (position, factor) in columns.items()
            if name not in (TIME, EVENT)
        }
        events, symbols = self._symbols(columns[EVENT].position) if EVENT in columns else (None, [])
        lines = np.arange(first_line, first_line + self.count)
        return Rows(times, stamped, lines, offsets_s, values, events, symbols, names)

    def expect_values(self, positions: Iterable[int]) -> None:
        _expect(all(self._spans[position][1].min() > 0 for position in positions))

    def _span(self, position: int) -> tuple[Integers, Integers]:
        """Where each value starts, and its length."""
        (before, after), width = self._wrappings[position], len(self._wrappings)
        starts = self._marks[position:-1:width] + (1 + len(before))
        lengths = self._marks[position + 1 :: width] - starts
        if before or after:
            lengths -= len(after)
            _expect(lengths.min() >= 0 and len(before) <= _WIDEST and len(after) <= _WIDEST)
            for text, at in ((before, starts - len(before)), (after, starts + lengths)):
                for skip in range(0, len(text), 8):
                    piece = text[skip : skip + 8]
                    found = self._words(at + skip) & _MASKS[len(piece)]
                    _expect((found == int.from_bytes(piece, "little")).all())
        return starts, lengths

    def _at_every_byte(self, kind: str) -> NDArray[Any]:
        count = len(self._data) - np.dtype(kind).itemsize + 1
        return np.ndarray((count,), kind, self._data, strides=(1,))

    def _words(self, starts: Integers) -> NDArray[np.uint64]:
        words: NDArray[np.uint64] = self._at_every_byte("<u8")[starts]
        return words

    def _windows(self, starts: Integers, width: int) -> _Bytes:
        """A row of `width` bytes from each start."""
        _expect(width <= _WIDEST)
        windows: _Bytes = self._at_every_byte(f"V{width}")[starts].view(np.uint8)
        return windows.reshape(-1, width)

    def _numbers(self, position: int) -> Floats:
        starts, lengths = self._spans[position]
        width = max(int(lengths.max()), 1)
        if width > _EXACT_DIGITS + 1:
            return self._long_numbers(position, width)
        planes = np.ascontiguousarray(self._windows(starts + lengths - width, width).T)
        short = lengths.astype(np.uint8)
        whole = np.zeros(self.count)
        digits, points, decimals, minus = np.zeros((4, self.count), dtype=np.uint8)
        for left, plane in zip(range(width, 0, -1), planes, strict=True):
            inside, digit = short >= left, plane - np.uint8(ord("0"))
            is_digit = ((digit < 10) & inside).view(np.uint8)
            whole *= is_digit * np.uint8(9) + np.uint8(1)
            whole += digit * is_digit
            digits += is_digit
            decimals += is_digit & points
            points += (plane == ord(".")) & inside
            minus += (plane == ord("-")) & (short == left)
        plain = (digits + points + minus == short) & (points <= 1) & ((digits > 0) | (short == 0))
        if not plain.all() or digits.max() > _EXACT_DIGITS:
            return self._long_numbers(position, width)
        # Both numbers are exact, so their quotient is rounded just as float() would round it.
        if points.any():
            whole /= _POWERS[decimals]
        whole[minus.view(np.bool_)] *= -1
        whole[short == 0] = np.nan
        return whole

    def _long_numbers(self, position: int, width: int) -> Floats:
        starts, lengths = self._spans[position]
        cells = self._windows(starts, width) * (np.arange(width) < lengths[:, None])
        _expect(not cells.tobytes().translate(None, b"\0+-.0123456789eE"))
        values = np.full(self.count, np.nan)
        try:
            given = cells.view(f"S{width}")[lengths > 0, 0].astype(np.float64)
        except ValueError:
            raise Irregular from None
        _expect((np.abs(given) < LARGEST).all())
        values[lengths > 0] = given
        return values

    def _timestamps(self, position: int) -> tuple[Floats, Floats]:
        starts, lengths = self._spans[position]
        first = self._data[starts[0] : starts[0] + lengths[0]]
        match = _ISO.fullmatch(first)
        if match is None or lengths.min() != lengths.max():
            raise Irregular
        planes = np.ascontiguousarray(self._windows(starts, len(first)).T)
        zone = match.start(3) if match[3] else len(first)
        for place in range(10, zone):
            is_digit = first[place : place + 1].isdigit()
            plane = planes[place]
            _expect(
                (plane - np.uint8(48) < 10).all() if is_digit else (plane == first[place]).all()
            )

        def two_digits(place: int, most: int) -> NDArray[np.int32]:
            values = (
                (planes[place] - np.uint8(48)) * np.uint8(10) + planes[place + 1] - np.uint8(48)
            )
            _expect(values.max() <= most)
            return np.asarray(values, dtype=np.int32)

        of_day_s = two_digits(11, 23) * 3600.0 + two_digits(14, 59) * 60
        if match[1]:
            of_day_s += two_digits(17, 59)
        for place in range(20, zone):
            of_day_s += (planes[place] - np.uint8(48)) * 10.0 ** (19 - place)
        # The date and the offset seldom change, so each run of them is parsed once.
        slow = planes[[*range(10), *range(zone, len(first))]]
        runs = np.flatnonzero(np.append(True, (slow[:, 1:] != slow[:, :-1]).any(axis=0)))
        days = np.array([_midnight(slow[:, run].tobytes()) for run in runs.tolist()])
        local_s, offsets_s = np.repeat(days.T, np.diff(runs, append=self.count), axis=1)
        return local_s + of_day_s - (offsets_s if match[3] else 0), offsets_s

    def _symbols(self, position: int) -> tuple[NDArray[np.int32], list[str]]:
        starts, lengths = self._spans[position]
        longest = int(lengths.max())
        _expect(longest <= _WIDEST - 8)
        words = [
            self._words(starts + skip)
            & _MASKS[np.clip(np.arange(longest + 1) - skip, 0, 8)][lengths]
            for skip in range(0, max(longest, 1), 8)
        ]
        for mixer in _MIXERS:
            mixed = np.zeros(self.count, dtype=np.uint64)
            for word in words:
                mixed ^= word
                mixed *= np.uint64(mixer)
            slots = (mixed >> np.uint64(64 - _SLOT_BITS)).view(np.int64)
            sample = np.full(2**_SLOT_BITS, -1)
            sample[slots] = np.arange(self.count)
            if all((word[sample][slots] == word).all() for word in words):
                used = np.flatnonzero(sample >= 0)
                texts = [self._data[starts[i] : starts[i] + lengths[i]] for i in sample[used]]
                _expect(all(text.isascii() for text in texts))
                codes = np.zeros(2**_SLOT_BITS, dtype=np.int32)
                codes[used], symbols = coded([text.decode().strip() for text in texts])
                return codes[slots], symbols
        raise Irregular


def _midnight(date_and_zone: bytes) -> tuple[float, float]:
    """The start of a date on its own clock, and that clock's offset or NaN."""
    stamp = date_and_zone[:10] + b"T00:00" + date_and_zone[10:]
    _expect(_ISO.fullmatch(stamp))
    try:
        moment = datetime.fromisoformat(stamp.decode())
    except ValueError:
        raise Irregular from None
    offset = moment.utcoffset()
    offset_s = np.nan if offset is None else offset.total_seconds()
    _expect(1950 <= moment.year <= 2100 and not abs(offset_s) > 16 * 3600)
    return (moment.replace(tzinfo=None) - datetime(1970, 1, 1)).total_seconds(), offset_s
