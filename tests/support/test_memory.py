import os

import numpy as np
import pytest

import sketchtt as st
from sketchtt._support import cgroups, memory
from sketchtt._support.memory import format_bytes, parse_bytes, require_memory
from sketchtt._support.threads import resolve_workers

MIB = 1 << 20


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


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """Return a function that lays out /proc and /sys for a machine of 64 cores."""

    def forget():
        cgroups._groups.cache_clear()
        cgroups.cpu_quotas.cache_clear()

    def lay_out(membership, mounts, files):
        top = str(tmp_path / "s y s").replace(" ", r"\040")
        lines = [f"9 1 0:9 {root} {top}/{at} rw shared:4 - {kind}\n" for root, at, kind in mounts]
        (tmp_path / "mountinfo").write_text("1 0 8:1 / / rw - ext4 /dev/sda rw\n" + "".join(lines))
        (tmp_path / "cgroup").write_text(membership)
        for name, value in files.items():
            (tmp_path / "s y s" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "s y s" / name).write_text(f"{value}\n")
        forget()

    monkeypatch.setattr(cgroups, "_PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    yield lay_out
    forget()


V2 = [("/", "all", "cgroup2 cgroup2 rw,nsdelegate")]


def v1_mounts(root):
    return [(root, at, f"cgroup cgroup rw,{at}") for at in ("cpuset", "cpu,cpuacct", "memory")] + V2


# Each leaves 100 MiB and 3 cores.
SHARES = {
    "v2 container": ("0::/\n", V2, {
        "all/memory.max": 300 * MIB, "all/memory.current": 290 * MIB, "all/cpu.max": "250000 100000",
        "all/memory.stat": f"file {200 * MIB}\nactive_file {30 * MIB}\ninactive_file {60 * MIB}",
    }),
    "v2 job above a looser step": ("0::/job:1/step/task\n", V2, {
        "all/job:1/memory.max": 900 * MIB, "all/job:1/memory.current": 800 * MIB,
        "all/job:1/step/memory.max": 500 * MIB, "all/job:1/step/memory.current": MIB,
        "all/job:1/cpu.max": "30000 10000", "all/job:1/step/cpu.max": "800000 100000",
        "all/job:1/step/task/memory.max": "max", "all/job:1/step/task/cpu.max": "max 100000",
        "all/other/memory.max": MIB, "all/other/cpu.max": "1000 100000",
    }),
    "v2 throttled service": ("0::/a.service\n", V2, {
        "all/a.service/memory.max": "max", "all/a.service/memory.high": 101 * MIB,
        "all/a.service/memory.current": MIB, "all/a.service/cpu.max": "300000 100000",
    }),
    "v1 job": ("5:cpuset:/\n4:memory:/job/step\n3:cpu,cpuacct:/share/a\n0::/\n", v1_mounts("/"), {
        "memory/job/memory.limit_in_bytes": 300 * MIB, "memory/job/memory.usage_in_bytes": 250 * MIB,
        "memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {50 * MIB}",
        "memory/job/step/memory.limit_in_bytes": 2**63 - 4096,
        "cpu,cpuacct/share/cpu.cfs_quota_us": 300000, "cpu,cpuacct/share/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/share/a/cpu.cfs_quota_us": -1, "cpu,cpuacct/share/a/cpu.cfs_period_us": 100000,
    }),
    "v1 container with a hidden parent": ("4:memory:/pod/a\n3:cpu,cpuacct:/pod/a\n", v1_mounts("/pod/a"), {
        "memory/memory.limit_in_bytes": 2**63 - 4096, "memory/memory.usage_in_bytes": 20 * MIB,
        "memory/memory.stat": f"hierarchical_memory_limit {120 * MIB}",
        "cpu,cpuacct/cpu.cfs_quota_us": 300000, "cpu,cpuacct/cpu.cfs_period_us": 100000,
    }),
}  # fmt: skip


@pytest.mark.parametrize("share", SHARES.values(), ids=SHARES)
def test_budgets_and_workers_follow_the_control_group(machine, share):
    machine(*share)
    assert memory.available_memory() == 100 * MIB
    assert (resolve_workers(None), resolve_workers(-1), resolve_workers(5)) == (3, 3, 5)
    with pytest.raises(MemoryError, match=r"100\.0 MiB is available"):
        st.TensorTrain([np.ones((1, 256, 1))] * 3).to_array()


def test_a_full_group_leaves_no_memory_and_one_worker(machine):
    machine(
        "0::/\n", V2, {"all/memory.max": MIB, "all/memory.current": 2 * MIB, "all/cpu.max": "1000 100000"}
    )
    assert (memory.available_memory(), resolve_workers(None)) == (0, 1)


@pytest.mark.parametrize("membership", ["", "rubbish", "0::/../outside\n", "4:memory,cpu:/unmounted\n0::/\n"])
def test_limits_of_other_groups_do_not_count(machine, membership):
    machine(membership, V2, {"all/memory.max": MIB, "all/cpu.max": "1000 100000"})
    assert memory.available_memory() > MIB
    assert resolve_workers(None) == 64
