import psutil
import pytest

from sketchtt._support import memory
from sketchtt._support.memory import format_bytes, parse_bytes, require_memory


@pytest.mark.parametrize(
    ("size", "nbytes"),
    [
        (4096, 4096), (2e9, 2 * 10**9), (1e20, 10**20), ("100 B", 100), ("512MiB", 512 << 20),
        (" 2 GB ", 2 * 10**9), ("1G", 1 << 30), ("1.5kib", 1536), (".5GiB", 1 << 29), ("1Ti", 1 << 40),
    ],
)  # fmt: skip
def test_sizes_are_read(size, nbytes):
    assert parse_bytes(size) == nbytes


@pytest.mark.parametrize(
    "size", [0, -1, 0.5, True, None, float("inf"), float("nan"), "", "GB", "1 XB", "1,5GB", "1e999", "1e300T"]
)
def test_other_text_is_refused(size):
    with pytest.raises(ValueError, match="512MiB"):
        parse_bytes(size)


@pytest.mark.parametrize(
    ("nbytes", "text"),
    [(0, "0 B"), (1023, "1023 B"), (3 << 29, "1.5 GiB"), (10**400, "1.00e+400 bytes")],
    ids=["nothing", "bytes", "units", "beyond floats"],
)
def test_sizes_are_written(nbytes, text):
    assert format_bytes(nbytes) == text


def test_a_refusal_gives_both_sizes_and_the_advice(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1 << 30)
    require_memory(1 << 30, "this")
    with pytest.raises(MemoryError, match=r"this needs 2\.0 GiB of memory, but 1\.0 GiB is available; wait"):
        require_memory(2 << 30, "this", "wait")


def test_the_limit_of_a_container_counts(monkeypatch, tmp_path):
    limit = tmp_path / "limit"
    monkeypatch.setattr(memory, "_CGROUP_LIMITS", (tmp_path / "absent", limit))
    limit.write_text("max\n")
    assert 0 < memory.available_memory() <= psutil.virtual_memory().total
    limit.write_text("1000\n")
    assert memory.available_memory() == 0
