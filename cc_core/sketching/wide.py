"""Many integers of very different sizes, as the same base-10⁹ digits that amounts have."""

import math
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled
from cc_core.sketching import wire
from cc_core.sketching.amounts import UNIT, Digits
from cc_core.sketching.portable import Floats

_LEADING = 3  # digits: all that a float can hold
_MOST_PLACES = 1024  # a register at α = 0.01 has at most 450


@compiled
def _in_use(words: NDArray[np.uint32]) -> NDArray[np.int64]:
    """How many words of each two's-complement integer say more than its sign."""
    lengths = np.empty(words.shape[:2], np.int64)
    for run, j in np.ndindex(lengths.shape):
        count = words.shape[2]
        filler = 2**32 - 1 if words[run, j, -1] >> 31 else 0
        while count and words[run, j, count - 1] == filler:
            count -= 1
        lengths[run, j] = count
    return lengths


@compiled
def sums_by_target(words: NDArray[np.uint32], targets: NDArray[np.int64], count: int, place: int) -> Digits:
    """Each row of two's-complement integers, times UNIT^place, is added to one of so many rows, with no carry."""
    runs, width, _ = words.shape
    lengths = _in_use(words)
    most = 32 * lengths.max() // 29 + 2
    sums = np.zeros((place + most, count * width), np.int64)
    digits = np.empty(most, np.uint64)
    unit = np.uint64(UNIT)
    for run in range(runs):
        for j in range(width):
            is_negative = words[run, j, -1] >> 31 == 1  # it is then −1 less its complement
            used = 0
            for at in range(lengths[run, j] - 1, -1, -1):
                carry = np.uint64(words[run, j, at] ^ (2**32 - 1 if is_negative else 0))
                for each in range(used):
                    carry += digits[each] << np.uint64(32)
                    digits[each] = carry % unit
                    carry //= unit
                while carry:
                    digits[used] = carry % unit
                    carry //= unit
                    used += 1
            column = targets[run] * width + j
            sums[place, column] -= is_negative
            for each in range(used):
                sums[place + each, column] += -np.int64(digits[each]) if is_negative else np.int64(digits[each])
    return sums


def logs_and_signs(digits: Digits) -> tuple[Floats, NDArray[np.bool_]]:
    """Of carried integers, which may be too large for a float: ln|value|, and whether it is negative."""
    leading, places = _leading(digits.astype(np.int32, copy=False))
    with np.errstate(divide="ignore"):
        return np.log(np.abs(leading)) + places * math.log(UNIT), leading < 0


@compiled
def _leading(digits: NDArray[np.int32]) -> tuple[Floats, NDArray[np.int64]]:
    """Each integer as a float times a power of UNIT."""
    values = np.zeros(digits.shape[1])
    places = np.zeros(digits.shape[1], np.int64)
    for i in range(len(values)):
        place = len(digits)
        while place and not digits[place - 1, i]:
            place -= 1
        for _ in range(min(place, _LEADING)):
            place -= 1
            values[i] = values[i] * UNIT + digits[place, i]
        places[i] = place
    return values, places


def _write_lengths(lengths: NDArray[np.int64]) -> bytes:
    """The least, and then each one's excess over it, one bit of them all at a time."""
    least = int(lengths.min())
    excesses = (lengths - least).astype(np.uint16)
    planes = [np.packbits(excesses >> bit & 1).tobytes() for bit in range(int(excesses.max()).bit_length())]
    return struct.pack("<HB", least, len(planes)) + b"".join(planes)


def _read_lengths(reader: wire.Reader, count: int) -> NDArray[np.int64]:
    least, planes = reader.unpack("<HB")
    excesses = np.zeros(count, np.uint16)
    for bit in range(planes):
        plane = np.unpackbits(np.frombuffer(reader.take((count + 7) // 8), np.uint8), count=count)
        excesses |= plane.astype(np.uint16) << bit
    return excesses.astype(np.int64) + least


def write_wide(digits: Digits) -> bytes:
    """The first place in use and the number from there, each integer's length in bytes, and then all their bytes.

    A digit takes four, zigzag coded so that a small one of either sign ends in zeros. An integer's last zeros are cut.
    """
    first = int(digits.any(axis=1).argmax()) if len(digits) else 0
    used = np.ascontiguousarray(digits[first:], np.int32)
    lengths, data = _packed(used)
    return struct.pack("<HH", first, len(used)) + _write_lengths(lengths) + data.tobytes()


@compiled
def _packed(digits: NDArray[np.int32]) -> tuple[NDArray[np.int64], NDArray[np.uint8]]:
    lengths = np.zeros(digits.shape[1], np.int64)
    data = np.empty(4 * digits.size, np.uint8)
    start = 0
    for i in range(len(lengths)):
        end = start
        for place in range(len(digits)):
            coded = digits[place, i] << 1 ^ digits[place, i] >> 31
            for byte in range(4):
                data[start + 4 * place + byte] = coded >> 8 * byte & 255
            if coded:
                end = start + 4 * place + 1 + (coded >= 2**8) + (coded >= 2**16) + (coded >= 2**24)
        lengths[i] = end - start
        start = end
    return lengths, data[:start]


def read_wide(reader: wire.Reader, count: int) -> Digits:
    first, places = reader.unpack("<HH")
    lengths = _read_lengths(reader, count)
    if first + places > _MOST_PLACES or (lengths.max() + 3) // 4 != places:
        raise ValueError("its integers have not the places that it says")
    digits = _unpacked(lengths, np.frombuffer(reader.take(int(lengths.sum())), np.uint8), first, places)
    if digits.min(initial=0) < -UNIT // 2 or digits.max(initial=0) >= UNIT // 2:
        raise ValueError("a digit is out of range")
    return digits


@compiled
def _unpacked(lengths: NDArray[np.int64], data: NDArray[np.uint8], first: int, places: int) -> Digits:
    digits: NDArray[Any] = np.zeros((first + places, len(lengths)), np.int32)
    at = 0
    for i, length in enumerate(lengths):
        for place in range((length + 3) // 4):
            coded = np.int64(0)
            for byte in range(min(length - 4 * place, 4)):
                coded |= np.int64(data[at]) << 8 * byte
                at += 1
            digits[first + place, i] = coded >> 1 ^ -(coded & 1)
    return digits
