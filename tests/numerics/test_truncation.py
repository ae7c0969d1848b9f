"""Balanced truncation from responses."""

import numpy as np
import pytest
from pdeblocks.numerics.systems.truncation import Truncation


def test_a_mode_that_is_too_slow_is_left_out_with_just_its_own_share():
    # The transfer function is 1.5 / (s - 1) - 0.5 / (s + 3).
    A, B, C = np.array([[1.0, 2.0], [0.0, -3.0]]), np.ones((2, 1)), np.eye(1, 2)
    left, right = Truncation(A, B, C, 0.5, np.geomspace(0.1, 100, 20)).maps(2)
    assert (left @ A @ right).item() == pytest.approx(-3)
    assert (C @ right @ left @ B).item() == pytest.approx(-0.5)
