"""Counter-based normal variates: Philox4x32-10 and the Box–Muller transform.

Each pair of normals is a pure function of (seed, path, noise, pair of steps), so no split of the
work can change it. Philox is from Salmon, Moraes, Dror and Shaw, "Parallel random numbers: as easy
as 1, 2, 3" (SC11).
"""

import math

from llvmlite import ir

from ergosde.simulation.kernel.elementary import (
    ONE,
    cos,
    exp,
    log,
    log_of_normal,
    sin,
    sin_cos_of_small,
)
from ergosde.simulation.kernel.lanes import Function, Lanes, Operand, Variable
from ergosde.simulation.kernel.layout import GROUP
from ergosde.simulation.kernel.task import TaskRecord

JUMPS, CROSSINGS, TIMES, FIRINGS, THRESHOLDS, STABLE = (k << 20 for k in range(1, 7))
"""The streams beside the Brownian one, which is 0 and has the noise's number in its top byte."""
_LOW = 2**32 - 1
NEXT_KEY = 0x9E3779B97F4A7C15
"""The counter has room for 256 noises. Each further 256 take a key that is this far on."""


def philox(counter: list[Lanes], key: list[Lanes]) -> list[Lanes]:
    """Ten rounds on 32-bit values, held in the low halves of words. The high halves are junk."""
    a, b, c, d = counter
    for i in range(10):
        left, right = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a = (right >> 32) ^ b ^ (key[0] + i * 0x9E3779B9)
        c = (left >> 32) ^ d ^ (key[1] + i * 0xBB67AE85)
        b, d = right, left
    return [a, b, c, d]


def random_words(seed: Lanes, stream: Operand, count: Lanes, path: Lanes) -> list[Lanes]:
    """Two 64-bit words for each path. A count is below 2⁵², and the stream takes the bits above."""
    counter = [count, (count >> 32) | stream, path, path >> 32]
    a, b, c, d = philox(counter, [seed.spread(), (seed >> 32).spread()])
    return [(a << 32) | (b & _LOW), (c << 32) | (d & _LOW)]


def _one_to_two(word: Lanes) -> Lanes:
    return ((word & (2**52 - 1)) | ONE).bits()


def uniform(word: Lanes) -> Lanes:
    """From 2⁻⁵³ to 1 − 2⁻⁵³."""
    return _one_to_two(word) - (1 - 2.0**-53)


def box_muller(first: Lanes, second: Lanes, variance: Lanes) -> tuple[Lanes, Lanes]:
    """Two normals from two 64-bit words. The radius takes 52 bits, so the tails reach 8.57."""
    radius = (log_of_normal(uniform(first)) * (-2.0 * variance)).sqrt()
    # The angle covers a quarter of the circle. Two spare bits reflect it to the other three.
    angle = _one_to_two(second).times_plus(math.pi / 2, -0.75 * math.pi)
    sine, cosine = sin_cos_of_small(angle)
    radius = (radius.bits() ^ (first & 2**63)).bits()
    swap = second >= 2**63
    return radius * swap.choose(sine, cosine), radius * swap.choose(cosine, sine)


def generate(width: int) -> ir.Module:
    module = ir.Module()
    _normals(Function(module, "normals", 6, width))
    _add_rows(Function(module, "add_rows", 4, GROUP))
    _draws(Function(module, "draws", 1, width))
    return module


def _normals(code: Function) -> None:
    """normals(task, out, stride, noise, first pair, pairs), for the task's group.

    It writes two rows for each pair of steps, stride reals apart. The random words go there first:
    in one loop with their transform, registers spill, which costs a quarter more time with AVX2.
    """
    _, out, stride, noise, first_pair, pairs = code.arguments
    task, width = TaskRecord(code), code.width
    seed, first_path, variance = task.word("seed"), task.word("path"), task.real("variance")
    seed += (noise >> 8) * NEXT_KEY

    def places(pair: Lanes, lane: Lanes) -> list[Lanes]:
        return [(pair * 2 + row) * stride + lane for row in range(2)]

    def words_of(pair: Lanes, lane: Lanes) -> list[Lanes]:
        count = pair | (noise << 56).spread()
        return random_words(seed, 0, count, first_path.spread() + lane)

    def along_steps(span: int) -> None:
        """Each vector holds span paths, at several pairs of steps."""
        lanes, many, room = code.lane_numbers(), width // span, code.on_stack(2)
        narrow, lane, later = code.of_width(span), lanes & (span - 1), lanes / span
        parts, rounds = TaskRecord(narrow).parts(), (pairs + (many - 1)) / many
        with code.repeat(rounds) as i, code.repeat(parts) as part:
            pair, first = (first_pair + i * many).spread() + later, part * span
            one, other = words_of(pair, first.spread() + lane)
            for row, z in enumerate(box_muller(one, other, variance)):
                code.store(room, row * width, z)
            with code.repeat(many) as k:
                code.break_unless(i * many + k < pairs)
                for row, place in enumerate(places(i * many + k, first)):
                    code.store(out, place, narrow.load(room, row * width + k * span))
        code.finish()

    for most, span in (1, 1), (width - 4, 4):  # So few paths would leave much of a vector idle.
        with code.when(task.count() <= most):
            along_steps(span)
    with code.repeat(parts := task.parts()) as part, code.repeat(pairs) as i:
        words = words_of((first_pair + i).spread(), (part * width).spread() + code.lane_numbers())
        for place, word in zip(places(i, part * width), words, strict=True):
            code.store(out, place, word)
    with code.repeat(pairs) as i, code.repeat(parts) as part:
        own = places(i, part * width)
        first, second = (code.load(out, place).bits() for place in own)
        for place, normal in zip(own, box_muller(first, second, variance), strict=True):
            code.store(out, place, normal)
    code.finish()


def generate_stable(width: int) -> str:
    """``normals``, for symmetric stable increments, by Chambers, Mallows and Stuck's formula."""
    code = Function(module := ir.Module(), "normals", 6, width)
    _, out, stride, noise, first_pair, pairs = code.arguments
    with code.repeat(TaskRecord(code).parts()) as part, code.repeat(pairs * 2) as row:
        task, count = TaskRecord(code, part * width), (first_pair * 2 + row) | (noise << 56)
        seed, alpha = task.word("seed") + (noise >> 8) * NEXT_KEY, task.real("alpha")
        u, v = map(uniform, random_words(seed, STABLE, count.spread(), task.paths()))
        angle, cosine = (u - 0.5) * math.pi, sin((u < 0.5).choose(u, 1.0 - u) * math.pi)
        ratio = cos((1.0 - alpha) * angle) / -log_of_normal(v)
        exponent = ((1.0 - alpha) * log(ratio) + log(task.real("variance") / cosine)) / alpha
        code.store(out, row * stride + part * width, sin(alpha * angle) * exp(exponent))
    code.finish()
    return str(module)


def _add_rows(code: Function) -> None:
    """add_rows(total, rows, count, stride): add rows to one row, in their order."""
    total, rows, count, stride = code.arguments
    running = Variable(code.load(total))
    with code.repeat(count) as k:
        running.set(running.get() + code.load(rows, k * stride))
    code.store(total, 0, running.get())
    code.finish()


def _draws(code: Function) -> None:
    """draws(task): an exponential wait and a uniform choice for the next jump of each chain."""
    with code.repeat(GROUP // code.width) as part:
        task = TaskRecord(code, part * code.width)
        count = task.rows("jumps")[0].bits()
        wait, choice = random_words(task.word("seed"), JUMPS, count, task.paths())
        task.rows("waits")[0] = -log_of_normal(uniform(wait))
        task.rows("choices")[0] = uniform(choice)
    code.finish()
