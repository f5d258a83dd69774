"""Tables and verdicts, as Markdown."""

import math


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(_cell, row)) + " |")
    print()


def verdicts(claims):
    """Print each claim's verdict, from whether it was true in each case measured."""
    table(["Claim", "Verdict"], [(claim, _verdict(cases)) for claim, cases in claims.items()])


def _verdict(cases):
    true = sum(map(bool, cases))
    word = "held" if true == len(cases) else "**held in part**" if true else "**failed**"
    return f"{word} (true in {true} of {len(cases)})"


def _cell(value):
    if value is None:
        return "not reached"
    if isinstance(value, float):
        if not math.isfinite(value):
            raise FloatingPointError(f"a result is {value}")
        return f"{value:.4g}" if value >= 10 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
