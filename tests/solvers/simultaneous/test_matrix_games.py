import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ssg_env.solvers.simultaneous.matrix_games import solve_matrix, workspace
from tests.support.simultaneous import matrix_value


@settings(max_examples=300)
@given(st.integers(0, 2**32), st.sampled_from(["normal", "few values", "repeated", "low rank"]))
def test_against_linear_programs(seed, kind):
    random = np.random.default_rng(seed)
    rows, columns = random.integers(1, 9, 2)
    matrix = random.normal(size=(rows, columns)) if kind == "normal" else random.integers(-1, 2, (rows, columns)) * 1.0
    if kind == "repeated":
        matrix = matrix[random.integers(rows, size=rows)][:, random.integers(columns, size=columns)]
    if kind == "low rank":
        matrix = random.integers(-2, 3, (rows, 2)) @ random.integers(-2, 3, (2, columns)) / 3
    work = workspace(9, 9)
    work.table[:rows, :columns] = matrix
    value, x, y = solve_matrix(work, int(rows), int(columns)), work.row_mix[:rows], work.column_mix[:columns]
    assert min(*x, *y) >= 0 and [x.sum(), y.sum()] == pytest.approx([1, 1], abs=1e-12)
    assert [value, (x @ matrix).min(), (matrix @ y).max()] == pytest.approx([matrix_value(matrix)] * 3, abs=1e-9)
