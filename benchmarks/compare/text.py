"""Reading coordinate text beside numpy.loadtxt.

Our time includes checking, sorting and merging the entries into a SparseTensor; loadtxt only parses.
"""

import tempfile
from pathlib import Path

import numpy as np

import sketchtt as st
from compare.timing import race

SHAPE = (100_000, 50_000, 1_000)
VALUE_FORMATS = {"counts": "{:.0f}", "6 decimals": "{:.6f}", "17 digits": "{:.16e}"}
LINES_AT_A_TIME = 50_000


def run(report, options):
    lines = LINES_AT_A_TIME if options.quick else 10**7
    report.table(f"{lines:,} lines in random order:", "values", "ours", "`numpy.loadtxt`", "loadtxt / ours")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "entries.tns"
        readers = {"ours": lambda: st.read(path).nnz, "loadtxt": lambda: len(np.loadtxt(path))}
        for name, value_format in VALUE_FORMATS.items():
            with report.attempt(name):
                # A short file warms the readers up as well as the long one would.
                write_entries(path, LINES_AT_A_TIME, value_format)
                for reader in readers.values():
                    reader()
                write_entries(path, lines, value_format)
                runs = race(report, options, readers, budget=14, warm_up=False)
                lead = runs["loadtxt"] / runs["ours"]
                report.row(name, runs["ours"], runs["loadtxt"], lead)
                report.target(f"{name}: loadtxt / ours", lead, "at least", 1)


def write_entries(path, lines, value_format):
    """Write entries in random order, which is the slowest for us, from fields that are formatted once."""
    rng = np.random.default_rng(0)
    fields = [[f"{index + 1} " for index in range(size)] for size in SHAPE]
    fields.append([value_format.format(value) + "\n" for value in rng.uniform(1, 10, 10_000).tolist()])
    pools = [np.array(texts, "S") for texts in fields]
    with path.open("wb") as file:
        for _ in range(lines // LINES_AT_A_TIME):
            padded = np.hstack([rng.choice(pool, (LINES_AT_A_TIME, 1)).view(np.uint8) for pool in pools])
            file.write(padded[padded != 0])
