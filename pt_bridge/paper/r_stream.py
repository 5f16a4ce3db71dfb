"""R's default random stream, without R.

Written from the published algorithms: Matsumoto and Nishimura's MT19937, seeded by the congruential generator
69069x + 1; normals by inversion with Wichura's AS 241; and sampling by rejection from 16-bit blocks.

The twister is kept as one growing array, words[i + 624] = f(words[i], words[i + 1], words[i + 397]), which
lets the compiler work on many words at once. Outputs start at index 624.
"""

from __future__ import annotations

import numpy as np

from pt_bridge.estimators.cells import Array
from pt_bridge.estimators.compiling import kernel

STATE = 624
_SHIFT = 397
_SKIPPED_STEPS = 51  # 50 to scramble the seed, and one whose result R overwrites with the position
_SMALLEST_UNIFORM = 0.5 / (2.0**32 - 1)
_U32 = np.uint32


def _seeding_steps() -> tuple[Array, Array]:
    """(a, c) such that word i of the state is a[i]·seed + c[i], so that no word waits for the one before."""
    steps, a, c = [], 1, 0
    for _ in range(_SKIPPED_STEPS + STATE):
        a, c = a * 69069 % 2**32, (c * 69069 + 1) % 2**32
        steps.append((a, c))
    factor, offset = np.array(steps[_SKIPPED_STEPS:], dtype=np.uint32).T
    return factor.copy(), offset.copy()


_FACTOR, _OFFSET = _seeding_steps()

# AS 241's coefficients, the highest power first: numerator and denominator for each of its three ranges.
# fmt: off
_CENTRE_TOP = (2.5090809287301226727e3, 3.3430575583588128105e4, 6.7265770927008700853e4, 4.5921953931549871457e4,
               1.3731693765509461125e4, 1.9715909503065514427e3, 1.3314166789178437745e2, 3.3871328727963666080)
_CENTRE_BOTTOM = (5.2264952788528545610e3, 2.8729085735721942674e4, 3.9307895800092710610e4,
                  2.1213794301586595867e4, 5.3941960214247511077e3, 6.8718700749205790830e2,
                  4.2313330701600911252e1, 1.0)
_TAIL_TOP = (7.74545014278341407640e-4, 2.27238449892691845833e-2, 2.41780725177450611770e-1,
             1.27045825245236838258, 3.64784832476320460504, 5.76949722146069140550, 4.63033784615654529590,
             1.42343711074968357734)
_TAIL_BOTTOM = (1.05075007164441684324e-9, 5.47593808499534494600e-4, 1.51986665636164571966e-2,
                1.48103976427480074590e-1, 6.89767334985100004550e-1, 1.67638483018380384940,
                2.05319162663775882187, 1.0)
_FAR_TOP = (2.01033439929228813265e-7, 2.71155556874348757815e-5, 1.24266094738807843860e-3,
            2.65321895265761230930e-2, 2.96560571828504891230e-1, 1.78482653991729133580, 5.46378491116411436990,
            6.65790464350110377720)
_FAR_BOTTOM = (2.04426310338993978564e-15, 1.42151175831644588870e-7, 1.84631831751005468180e-5,
               7.86869131145613259100e-4, 1.48753612908506148525e-2, 1.36929880922735805310e-1,
               5.99832206555887937690e-1, 1.0)
# fmt: on


@kernel
def _polynomial(c: tuple[float, ...], x: float) -> float:
    return ((((((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]) * x + c[5]) * x + c[6]) * x + c[7]


@kernel
def seed_state(seed: int, words: Array) -> None:
    start = _U32(seed & 0xFFFFFFFF)
    for i in range(STATE):
        words[i] = _U32(_FACTOR[i] * start + _OFFSET[i])


@kernel
def _twist(this: Array, following: Array, shifted: Array, out: Array) -> None:
    for i in range(len(out)):
        mixed = _U32((this[i] & _U32(0x80000000)) | (following[i] & _U32(0x7FFFFFFF)))
        out[i] = _U32(shifted[i] ^ (mixed >> _U32(1)) ^ (_U32(mixed & _U32(1)) * _U32(0x9908B0DF)))


@kernel
def extend(words: Array, start: int, stop: int) -> None:
    """Fill words[start:stop] from the words before them, in blocks too short to depend on themselves."""
    block = 192
    for low in range(start, stop, block):
        back = low - STATE
        _twist(words[back:], words[back + 1 :], words[back + _SHIFT :], words[low : min(low + block, stop)])


@kernel
def _tempered(word: np.uint32) -> np.uint32:
    word = _U32(word ^ (word >> _U32(11)))
    word = _U32(word ^ (_U32(word << _U32(7)) & _U32(0x9D2C5680)))
    word = _U32(word ^ (_U32(word << _U32(15)) & _U32(0xEFC60000)))
    return _U32(word ^ (word >> _U32(18)))


@kernel
def _uniform(word: np.uint32) -> float:
    return max(float(_tempered(word)) * 2.0**-32, _SMALLEST_UNIFORM)


@kernel
def quantiles(p: Array, out: Array, tails: Array, radius: Array) -> None:
    """AS 241. The central formula runs on every value, with no branch; the 15% in the tails are then redone."""
    for i in range(len(out)):
        q = p[i] - 0.5
        r = 0.180625 - q * q
        out[i] = q * _polynomial(_CENTRE_TOP, r) / _polynomial(_CENTRE_BOTTOM, r)
    count = np.uint64(0)
    for i in range(len(out)):
        tails[count] = i
        count += np.uint64(abs(p[i] - 0.5) > 0.425)
    for k in range(count):
        radius[k] = np.log(min(p[tails[k]], 1.0 - p[tails[k]]))
    far = False
    for k in range(count):
        r = np.sqrt(-radius[k])
        far |= r > 5.0
        radius[k] = _polynomial(_TAIL_TOP, r - 1.6) / _polynomial(_TAIL_BOTTOM, r - 1.6)
    for k in range(count):
        i = tails[k]
        if far:
            r = np.sqrt(-np.log(min(p[i], 1.0 - p[i])))
            if r > 5.0:
                radius[k] = _polynomial(_FAR_TOP, r - 5.0) / _polynomial(_FAR_BOTTOM, r - 5.0)
        out[i] = np.copysign(radius[k], p[i] - 0.5)


@kernel
def workspace(count: int) -> tuple[Array, Array, Array]:
    return np.empty(count), np.empty(count + 1, dtype=np.uint32), np.empty(count)


@kernel
def normals(words: Array, out: Array, space: tuple[Array, Array, Array]) -> None:
    """Each normal takes two words: 27 bits of the first, and the second as their fraction."""
    p, tails, radius = space
    for i in range(len(out)):
        p[i] = (float(np.int32(_tempered(words[2 * i]) >> _U32(5))) + _uniform(words[2 * i + 1])) * 2.0**-27
    quantiles(p, out, tails, radius)


@kernel
def draw_sample(words: Array, position: int, pool: Array, out: Array) -> int:
    """Draw `out` from range(len(pool)) without replacement. Returns the next position; −1 if words ran out."""
    left = len(pool)
    for i in range(left):
        pool[i] = i
    bits = 0
    while (1 << bits) < left:
        bits += 1
    done = 0
    while done < len(out):
        if bits and (1 << (bits - 1)) >= left:
            bits -= 1
        if position + bits // 16 >= len(words):
            return -1
        value = 0
        for _ in range(bits // 16 + 1):
            value = (value << 16) + int(np.int32(_tempered(words[position]) >> _U32(16)))
            position += 1
        value &= (1 << bits) - 1
        if value < left:
            out[done] = pool[value]
            done += 1
            left -= 1
            pool[value] = pool[left]
    return position
