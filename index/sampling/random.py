"""Counter-based random numbers.

There is no generator state. A draw is a hash of a stream's key and of what it is for (a sample, a node,
an edge), so any thread or machine computes the same bits, in any order. The hash is the finaliser of
SplitMix64 (Steele, Lea and Flood, 2014).
"""

import numpy as np

from reachdb.base.arrays import fingerprint
from reachdb.base.kernels import high_product, inline, signed

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
LOW_BITS = np.uint64(0xFFFFFFFF)
HALF = np.uint64(32)
_WYRAND = np.uint64(0xE7037ED1A0B428DB)


def stream_key(*labels: object) -> np.uint64:
    """The key of the stream with these labels. Streams with different labels are independent."""
    return np.uint64(int(fingerprint(*labels)[:16], 16))


@inline
def draw(key: np.uint64, counter: int | np.integer) -> np.uint64:
    """64 random bits. They can serve as the key of further draws."""
    return scramble(counted(key, counter))


@inline
def counted(key: np.uint64, counter: int | np.integer) -> np.uint64:
    """The first half of `draw`. A loop of its own can then `scramble` many at once, in vector registers."""
    return key + np.uint64(counter) * GOLDEN


@inline
def scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def quick_draw(key: np.uint64, counter: int | np.integer) -> np.uint64:
    """Like `draw`, in one multiplication: wyrand (Wang Yi, 2019). It suits loops that cannot vectorise."""
    bits = counted(key, counter)
    return bits * (bits ^ _WYRAND) ^ high_product(bits, bits ^ _WYRAND)


@inline
def quick_uniform(key: np.uint64, first: int, second: int) -> float:
    """A number in [0, 1) for a pair of 32-bit counters. It is all 32-bit arithmetic, which vectorises."""
    bits = np.uint32(np.uint32(first) * np.uint32(0x9E3779B1) + np.uint32(key))
    bits = np.uint32((bits ^ bits >> np.uint32(16)) * np.uint32(0x21F0AAAD))
    bits = np.uint32(bits + np.uint32(second) * np.uint32(0x85EBCA6B) + np.uint32(key >> HALF))
    bits = np.uint32((bits ^ bits >> np.uint32(15)) * np.uint32(0x735A2D97))
    bits = np.uint32((bits ^ bits >> np.uint32(15)) * np.uint32(0x846CA68B))
    return float(np.int32(bits >> np.uint32(1))) * 2.0**-31


@inline
def uniform(bits: np.uint64) -> np.float64:
    """A number in [0, 1), from the low half of `bits`."""
    return np.float64(np.int64(bits & LOW_BITS)) * 2.0**-32


@inline
def below(bits: np.uint64, count: int | np.integer) -> int:
    """An integer in [0, count), from the high half of `bits`."""
    return signed(((bits >> HALF) * np.uint64(count)) >> HALF)
