"""Elementary functions on lanes, to a few units in the last place.

A call into the C library would handle one lane at a time. Each function here reduces its argument
to a short interval, and evaluates a Chebyshev fit there.
"""

import math
import struct

from ergosde.simulation.kernel.lanes import Lanes

ONE = 1023 << 52
"""The bits of 1.0."""
_SHIFT = 1.5 * 2.0**52
"""Adding this rounds a number to an integer, and leaves the integer in the low bits."""

_FITS = {
    # (eʳ − 1 − r) / r², for r from −0.3466 to 0.3467.
    "exp": (
        2.0915581025151344e-09, 2.5105230170824773e-08, 2.755727122863106e-07,
        2.7557255368562957e-06, 2.4801587327801084e-05, 0.0001984126987484558,
        0.0013888888888882905, 0.008333333333326127, 0.04166666666666667, 0.1666666666666667, 0.5,
    ),
    # 2 (atanh(s) / s − 1) / s², for s² from 0 to 0.02944.
    "log": (
        0.14616576421644387, 0.15331711346672997, 0.18182889433757515, 0.22222211130560726,
        0.28571428626001427, 0.3999999999989945, 0.666666666666667,
    ),
    # (sin(r) / r − 1) / r², for r² from 0 to 0.6169.
    "sin": (
        1.5918117983848815e-10, -2.5051131688000297e-08, 2.755731610179909e-06,
        -0.0001984126983675712, 0.008333333333330948, -0.16666666666666666,
    ),
    # (cos r − 1) / r², for r² from 0 to 0.6169.
    "cos": (
        -1.136799040692767e-11, 2.0875886598136375e-09, -2.755731556545916e-07,
        2.4801587293690915e-05, -0.001388888888888077, 0.04166666666666664, -0.5,
    ),
    # (atan(r) / r − 1) / r², for r² from 0 to 0.1716.
    "atan": (
        -0.019174543572021332, 0.03922974453661223, -0.05085383488842831, 0.058581362519061465,
        -0.06664509989818045, 0.07692183087342026, -0.0909090457366906, 0.11111111015146714,
        -0.1428571428466518, 0.19999999999995513, -0.3333333333333333,
    ),
    # erf(x) / x, for x² from 0 to 1.
    "erf": (
        -7.795898827002142e-10, 1.3720064546777686e-08, -1.6208483801871705e-07,
        1.6447424703317362e-06, -1.492473690741966e-05, 0.00012055294904839707,
        -0.0008548325975389692, 0.0052239776071164225, -0.02686617064323777, 0.11283791670945006,
        -0.37612638903183543, 1.1283791670955126,
    ),
    # exp(x²) erfc x, for (x − 2.5) / (x + 2.5) from −0.429 to 0.412.
    "erfc": (
        8.090329946984418e-08, -1.5622206281790013e-06, -2.2839018748845015e-06,
        7.484626295255647e-06, 1.8609623936535695e-05, -3.417219006772818e-05,
        -0.0001288764837761894, 0.0002283795546297842, 0.0008759154010039396, -0.002642365927515026,
        -0.003993701164112955, 0.03992253907477728, -0.1250330523788561, 0.25171319321745605,
        -0.3717367339489732, 0.21080636406114356,
    ),
}  # fmt: skip
"""Chebyshev interpolants as polynomials, highest power first. Every seed's paths depend on each bit
of these, so they are written out, and no library computes them."""
_LOG_2 = 0.6931471805599453, 2.3190468138462996e-17
_HALF_PI = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33
"""Each constant is the sum of its parts."""


def _fit(name: str, z: Lanes) -> Lanes:
    first, *rest = _FITS[name]
    total = z.like(first)
    for coefficient in rest:
        total = total.times_plus(z, coefficient)
    return total


def _reduce(x: Lanes, period: tuple[float, ...]) -> tuple[Lanes, Lanes]:
    """x = n * period + r: r, and words whose low bits hold n."""
    shifted = x.times_plus(1 / period[0], _SHIFT)
    n = shifted - _SHIFT
    for part in period:
        x = n.call("fma", -part, x)  # Exact only if it is really fused.
    return x, shifted.bits()


def _clamp(x: Lanes, limit: float) -> Lanes:
    x = (x > limit).choose(limit, x)
    return (x < -limit).choose(-limit, x)


def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """eˣ = 2ⁿ (1 + p): p and n."""
    r, n = _reduce(x, _LOG_2)
    return (r * r).times_plus(_fit("exp", r), r), n


def _power_of_two(n: Lanes) -> Lanes:
    return ((n << 52) + ONE).bits()


def exp(x: Lanes) -> Lanes:
    p, n = _exp_parts(_clamp(x, 750.0))
    half = n >> 1  # In two factors, since 2ⁿ alone can overflow or be subnormal.
    scale = _power_of_two(half)
    return p.times_plus(scale, scale) * _power_of_two(n - half)


def _expm1(x: Lanes) -> Lanes:
    """eˣ − 1 for |x| ≤ 700."""
    p, n = _exp_parts(x)
    scale = _power_of_two(n)
    return p.times_plus(scale, scale - 1.0)


def log_of_normal(x: Lanes, offset: Lanes | float = 0.0) -> Lanes:
    """log x − offset log 2, for positive x that is neither subnormal nor infinite."""
    (lowest,) = struct.unpack("<Q", struct.pack("<d", math.sqrt(0.5)))
    moved = x.bits() + (ONE - lowest)
    f = ((moved & (2**52 - 1)) + lowest).bits() - 1.0
    n = ((moved >> 52) | (1075 << 52)).bits() - (offset + (2.0**52 + 1023))
    s = f / (f + 2.0)
    z = s * s
    # log(1 + f) = 2 atanh(s), and 2s = f − s f.
    return n.times_plus(math.log(2), s.times_plus(z.times_plus(_fit("log", z), -f), f))


def log(x: Lanes) -> Lanes:
    small = x < 2.0**-1000
    value = log_of_normal(small.choose(x * 2.0**100, x), small.choose(100.0, 0.0))
    value = (x > 0.0).choose(value, x.equals(0.0).choose(-math.inf, math.nan))
    return x.equals(math.inf).choose(x, value)


def sin_cos_of_small(r: Lanes) -> tuple[Lanes, Lanes]:
    """The sine and the cosine, for |r| ≤ π/4."""
    z = r * r
    return (r * z).times_plus(_fit("sin", z), r), z.times_plus(_fit("cos", z), 1.0)


def _sine(x: Lanes, quarter_turns: int) -> Lanes:
    r, n = _reduce(x, _HALF_PI)
    # Beyond 2⁵⁰ the reduction fails, but there x is itself uncertain by about a radian.
    sine, cosine = sin_cos_of_small((abs(r) > 1.0).choose(0.0, r))
    n = n + quarter_turns
    return (((n & 1) > 0).choose(cosine, sine).bits() ^ ((n & 2) << 62)).bits()


def sin(x: Lanes) -> Lanes:
    return _sine(x, 0)


def cos(x: Lanes) -> Lanes:
    return _sine(x, 1)


def tan(x: Lanes) -> Lanes:
    return sin(x) / cos(x)


def atan(x: Lanes) -> Lanes:
    a = abs(x)
    middle, large = a > math.sqrt(2) - 1, a > math.sqrt(2) + 1
    top = large.choose(-1.0, middle.choose(a - 1.0, a))
    r = top / large.choose(a, middle.choose(a + 1.0, 1.0))
    turn = large.choose(math.pi / 2, middle.choose(math.pi / 4, 0.0))
    z = r * r
    return (turn + (r * z).times_plus(_fit("atan", z), r)).call("copysign", x)


def tanh(x: Lanes) -> Lanes:
    grown = _expm1(2.0 * abs(_clamp(x, 25.0)))
    return (grown / (grown + 2.0)).call("copysign", x)


def cosh(x: Lanes) -> Lanes:
    grown = exp(abs(x))
    return 0.5 * (grown + 1.0 / grown)


def sinh(x: Lanes) -> Lanes:
    return tanh(x) * cosh(x)


def is_whole(x: Lanes) -> Lanes:
    return x.call("floor").equals(x)


def power(x: Lanes, p: Lanes) -> Lanes:
    """xᵖ. Its relative error grows to |p log x| units in the last place."""
    sign = is_whole(p).choose(is_whole(0.5 * p).choose(1.0, -1.0), math.nan)
    value = exp(p * log(abs(x))) * (x < 0.0).choose(sign, 1.0)
    return p.equals(0.0).choose(1.0, value)


def expm1(x: Lanes) -> Lanes:
    # The two factors keep the result finite up to where exp overflows.
    excess = (x > 700.0).choose(_clamp(x, 750.0) - 699.0, 0.0)
    return _expm1(_clamp(x - excess, 700.0)) * (_expm1(excess) + 1.0)


def exprel(x: Lanes) -> Lanes:
    return x.equals(0.0).choose(1.0, expm1(x) / (x > 750.0).choose(1.0, x))


def log1p(x: Lanes) -> Lanes:
    """The logarithm of the rounded sum, corrected by what the rounding dropped."""
    total = 1.0 + x
    correction = (x - (total - 1.0)) / total
    return log(total) + (abs(correction) < 1.0).choose(correction, 0.0)


def asin(x: Lanes) -> Lanes:
    return atan(x / ((1.0 - x) * (1.0 + x)).sqrt())


def acos(x: Lanes) -> Lanes:
    return 2.0 * atan(((1.0 - x) / (1.0 + x)).sqrt())


def atan2(y: Lanes, x: Lanes) -> Lanes:
    half_turn = (x.bits() >= 2**63).choose(math.pi, 0.0).call("copysign", y)
    return half_turn + atan((y.equals(0.0) & x.equals(0.0)).choose(y, y / x))


def asinh(x: Lanes) -> Lanes:
    a = abs(x)
    large = a > 1e150
    inner = large.choose(a, a + a * a / (1.0 + (1.0 + a * a).sqrt()))
    return (log1p(inner) + large.choose(math.log(2), 0.0)).call("copysign", x)


def coth(x: Lanes) -> Lanes:
    return 1.0 / tanh(x)


def erf(x: Lanes) -> Lanes:
    a = abs(_clamp(x, 6.0))
    outer = 1.0 - exp(-a * a) * _fit("erfc", (a - 2.5) / (a + 2.5))
    return (a < 1.0).choose(a * _fit("erf", a * a), outer).call("copysign", x)


def mod(a: Lanes, b: Lanes) -> Lanes:
    rest = (-(a / b).call("floor")).call("fma", b, a)
    return (rest.call("copysign", b).equals(rest)).choose(rest, rest + b)


def where(condition: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return condition.equals(0.0).choose(b, condition.equals(condition).choose(a, math.nan))
