import numpy as np
import pytest
from sketchtt._kernels.cell_table import CellTable


def added(table, cells):
    numbers, firsts = np.empty((2, cells.shape[1]), np.intp)
    count = table.add(np.ascontiguousarray(cells), numbers, firsts)
    return numbers.tolist(), firsts[:count].tolist()


@pytest.mark.parametrize("shape", [(1,), (7, 1, 300, 9), (2,) * 130, (2**40, 2**30, 3, 2**62)])
def test_numbers_are_those_of_a_dictionary(shape):
    rng, table, plain = np.random.default_rng(0), CellTable(shape), {}
    # Cells that differ in one mode, often in its highest bit, show a key whose fields overlap.
    pool = np.zeros((len(shape), 9000), np.intp)
    for cell in pool.T:
        for mode in rng.integers(len(shape), size=3):
            cell[mode] = rng.choice([shape[mode] - 1, shape[mode] // 2, rng.integers(shape[mode])])
    for count in (0, 5, 3000, 9000):
        cells, firsts = pool[:, rng.integers(9000, size=count)], []
        for column, cell in enumerate(map(tuple, cells.T)):
            if cell not in plain:
                plain[cell] = len(plain)
                firsts.append(column)
        assert added(table, cells) == ([plain[tuple(cell)] for cell in cells.T], firsts)
        assert table.count == len(plain)


def test_later_cells_can_be_forgotten_even_after_the_table_grew():
    table, cells = CellTable((10**6,)), np.random.default_rng(0).permutation(10**6)[None, :20000]
    added(table, cells[:, :3000])
    added(table, cells)
    table.keep_first(3000)
    assert added(table, cells) == (list(range(20000)), list(range(3000, 20000)))


def test_arrays_that_do_not_match_are_refused():
    with pytest.raises(ValueError, match="do not match"):
        CellTable((3, 3)).add(np.zeros((2, 5), np.intp), np.empty(4, np.intp), np.empty(5, np.intp))
