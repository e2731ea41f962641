"""The memory limits of control groups, on made-up trees."""

import math

import pytest

from ssg_env.runtime.memory import free_in_groups


@pytest.fixture
def free(tmp_path):
    def measure(membership, kind, files, root="/"):
        mount = str(tmp_path / "all groups").replace(" ", r"\040")
        tree = {"cgroup": membership, "mountinfo": f"30 20 0:26 {root} {mount} rw shared:4 - {kind} none rw\n"}
        for name, text in (tree | {f"all groups/{name}": text for name, text in files.items()}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}")
        return free_in_groups(tmp_path, resident=10)

    return measure


def test_the_tightest_group_above_the_process_counts_with_all_its_processes(free):
    files = {"job/memory.max": 1000, "job/memory.current": 900, "job/memory.stat": "anon 600\ninactive_file 300\n"}
    files |= {"memory.max": 5000, "job/step/memory.max": "max\n", "other/memory.max": 20}
    assert free("0::/job/step\n", "cgroup2", files) == 400


def test_the_first_version_of_groups(free):
    files = {"memory.limit_in_bytes": 2**63 - 4096, "job/memory.limit_in_bytes": 1000, "job/memory.usage_in_bytes": 500}
    files |= {"job/memory.stat": "inactive_file 1\ntotal_inactive_file 200\n"}
    assert free("5:cpu:/other\n4:memory:/job\n0::/\n", "cgroup", files) == 700


def test_a_container_sees_its_group_as_the_root(free):
    assert free("4:memory:/docker/abc\n", "cgroup", {"memory.limit_in_bytes": 1000}, root="/docker/abc") == 990


def test_without_groups_there_is_no_limit(tmp_path):
    assert free_in_groups(tmp_path, resident=10) == math.inf
