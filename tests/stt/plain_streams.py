"""The plain decoder's streams, which give a number for each context."""

import bisect
import itertools
import math
from functools import cache

import numpy as np
from stt.plain_fields import F, RawBits, seen

# A context is a level and a variant, or None for no number. Tables have names of the same form.
FLAG, FIRST = "flag", (0, "first")


def contexts_for(sizes, variants):
    levels = np.clip((sizes.astype(F).view(np.int32) >> 22) - 238, 0, 117)
    return list(zip(levels.tolist(), variants.tolist(), strict=True))


def low_bits(token):
    return max(token // 4 - 1, 0)


def token_of(folded):
    b = max(folded.bit_length() - 3, 0)
    return token if (token := 4 * b + (folded >> b)) < 64 else 1


def unfolded(folded):
    return -(folded // 2) if folded % 2 else folded // 2


@cache
def first_counts(level, variant):
    m = (1.25 + 0.5 * (level % 2)) * 2.0 ** (level // 2 - 8)
    a, w = math.sqrt(math.sqrt(m / 2)) + m * (1 + 7 * m), 256 * (12 + 3 / m) / (1 + m)

    def count(t):
        b = low_bits(t)
        if (level, variant) == FIRST:
            return 2048 >> t // 2 if t else 0
        if variant == FLAG:
            return w / 8 if t == 0 else m / 4 * 2**b * w / 8 if t <= 12 else 0
        x = (t - 4 * b + 0.5) * 2 ** (b - 1) - 0.5 if b else t // 2
        r = a / (a + x * x)
        return (r * r) * (r * r) * 2**b * w

    return [0 if t == 1 else int(count(t)) for t in range(64)]


class Table:
    def __init__(self, name):
        self.counts, self.interval = list(first_counts(*name)), 0
        self.refresh()

    def refresh(self):
        total = sum(self.counts)
        least = total // 1024 + 1
        shares = [max(count, least) if 3 * count >= least else 0 for count in self.counts]
        shares[1] += sum(count for count in self.counts if 3 * count < least)
        factor, sums = 1023 * 2**32 // sum(shares), itertools.accumulate(shares)
        self.start = [0, *((s * factor + 2**31 >> 32) + (t >= 1) for t, s in enumerate(sums))]
        if total > 2**18:
            seen.add("halved counts")
            self.counts = [(count + 1) // 2 for count in self.counts]
        self.wait = self.interval = min(512, 2 * self.interval + 16)

    def learn(self, token):
        self.counts[token] += 256
        self.wait -= 1
        if not self.wait:
            self.refresh()

    def forget(self):
        halvings = max((sum(self.counts) // 2**14).bit_length() - 1, 0)
        self.counts = [count >> halvings for count in self.counts]
        self.wait = self.interval = min(self.interval, 32)


class Stream:
    def __init__(self, fields):
        self.states = np.frombuffer(fields.take(64), "<u4").tolist()
        self.words = np.frombuffer(fields.take(2 * fields.count()), "<u2").tolist()[::-1]
        self.raw, self.credit, self.dice = RawBits(fields.string()), 2**18, 0
        self.tables = {}

    def table(self, name):
        """A table is set up only when it is used or must forget, which gives the same and is quicker."""
        return self.tables.get(name) or self.tables.setdefault(name, Table(name))

    def forget(self):
        seen.add("forgetting")
        levels = itertools.product(range(38), range(5))
        for name in [FIRST, *((level, FLAG) for level in range(8)), *levels]:
            self.table(name).forget()

    def raw_folded(self):
        n = self.raw.zeros()
        length = 2**n - 1 + self.raw.take(n)
        return 2**length + self.raw.take(length) if length else 0

    def raw_number(self):
        return unfolded(self.raw_folded())

    def number(self, lane, level, variant):
        """Return the number, its table and its token."""
        shift = max(level - 36, 0) // 2
        table, x = self.table((level - 2 * shift, variant)), self.states[lane]
        slot, start = x % 1024, table.start
        t = bisect.bisect(start, slot) - 1
        b = low_bits(t)
        own = b if t < 32 and level < 36 else 0
        folded = (t - 4 * b << own) + (x >> 10) % 2**own
        x = (start[t + 1] - start[t]) * (x >> 10 + own) + slot - start[t]
        self.states[lane] = x if x >= 2**16 else x << 16 | self.words.pop()
        if t == 1:
            seen.add("escape")
            folded = self.raw_folded()
            t = token_of(folded >> shift)
        elif more := b - own + shift:
            seen.add("shifted number" if shift else "long number")
            folded = (folded << more) + self.raw.take(more)
        return unfolded(folded), table, t

    def run(self, contexts):
        found = [context and self.number(lane, *context) for lane, context in enumerate(contexts)]
        self.dice = (69069 * self.dice + 1) % 2**32
        if self.credit > self.dice >> 16:
            self.credit -= 48
            for _, table, token in filter(None, found):
                table.learn(token)
        else:
            seen.add("short credit")
        return [each[0] if each else 0 for each in found]

    def block(self, contexts):
        self.credit = min(self.credit + len(contexts), 2**18)
        runs = [contexts[i : i + 16] for i in range(0, len(contexts), 16)]
        levels = [max(filter(None, run), default=[-1])[0] for run in runs]
        quiet = [(level, FLAG) if 0 <= level < 8 else None for level in levels]
        flags, numbers = self.run(quiet) if any(quiet) else quiet, []
        for run, level, flag in zip(runs, levels, flags, strict=True):
            if flag:
                seen.add("flags")
                lane = flag - 1 if flag > 0 else 7 - flag
                run[: lane + 1] = [None] * lane + [FIRST]
            numbers += self.run(run) if flag or level >= 8 else [0] * len(run)
        return numbers

    def numbers(self, contexts):
        return [n for i in range(0, len(contexts), 256) for n in self.block(contexts[i : i + 256])]

    def end(self):
        assert self.states == [2**16] * 16 and not self.words and len(self.raw.left) < 8
