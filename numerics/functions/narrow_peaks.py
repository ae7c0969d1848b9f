"""Find where a densely sampled function leaves its course and soon comes back."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array

BLOCKS = 256
"""The samples are first summed up in this many blocks, so their number must be a multiple of it."""

_WINDOWS = (BLOCKS, BLOCKS // 4, BLOCKS // 16)  # in blocks; each kind overlaps by half
# A peak is where the function is beyond the values at both ends of a window, by more than this
# fraction of the most.
_FOOT = 0.1
# It covers at most this fraction of the window, and its height is at least this fraction of the
# difference of those two values. No smooth extreme and no corner is both.
_NARROW = 0.25
# Lower peaks than this fraction of the function's size there do not matter, or are rounding.
_LEAST_HEIGHT = 0.01
_LEAST_OF_LARGEST = 1e-9
_MOST_IN_WINDOW = 8  # more are noise


def narrow_peaks(values: Array) -> list[tuple[int, int]]:
    """Return, for each peak or dip, the last sample before it and the first one after it."""
    blocks = values.reshape(BLOCKS, -1)
    highest, lowest = blocks.max(axis=1), blocks.min(axis=1)
    found: list[tuple[int, int]] = []
    largest = abs(highest[np.isfinite(highest)]).max(initial=0)
    for width in reversed(_WINDOWS):  # a narrow window has the peak's true foot
        starts = np.arange(0, BLOCKS - width + 1, width // 2)
        ends = blocks[starts, 0], blocks[starts + width - 1, -1]
        top, bottom = np.maximum(*ends), np.minimum(*ends)
        high, low = (sliding_window_view(own, width)[starts] for own in (highest, lowest))
        beyond = np.maximum(high - top[:, None], bottom[:, None] - low)
        heights = beyond.max(axis=1)
        least = np.maximum(_NARROW * (top - bottom), _LEAST_HEIGHT * np.maximum(top, -bottom))
        is_narrow = (beyond > _FOOT * heights[:, None]).mean(axis=1) <= _NARROW
        for k in np.flatnonzero(is_narrow & (heights > least + _LEAST_OF_LARGEST * largest)):
            own = blocks[starts[k] : starts[k] + width].ravel()
            is_peak = np.maximum(own - top[k], bottom[k] - own) > _FOOT * heights[k]
            edges = starts[k] * blocks.shape[1] + np.flatnonzero(np.diff(is_peak))
            if len(edges) <= 2 * _MOST_IN_WINDOW:
                runs = [(int(a), int(b) + 1) for a, b in zip(edges[::2], edges[1::2], strict=False)]
                found += [(a, b) for a, b in runs if all(b < c or d < a for c, d in found)]
    return sorted(found)
