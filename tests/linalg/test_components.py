"""The groups of coupled states, judged by which states can reach each other."""

import numpy as np
import pytest

from mrwidgets.linalg.scaling import connected_labels


@pytest.mark.parametrize("order", [2, 9, 80])
def test_labels_are_right_whatever_was_asked_before_or_done_with_the_answer(order):
    rng = np.random.default_rng(order)
    A = rng.standard_normal((order, order)) * (rng.random((order, order)) < 1.3 / order)
    for matrix in (A, A.T, A):
        edges = (matrix != 0) + np.eye(order)
        for connection, graph in [("strong", edges), ("weak", edges + edges.T)]:
            reaches, labels = np.linalg.matrix_power(graph, order) > 0, connected_labels(matrix, connection)
            assert np.array_equal(labels[:, None] == labels, reaches & reaches.T)
            labels[:] = 0
