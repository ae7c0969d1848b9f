"""Choose how diagrams are laid out."""

from collections.abc import Sequence

import numpy as np

from .diagram import Diagram
from .geometry import Placed
from .grid_layout import GridLayout
from .row_layout import RowLayout


def laid_out(diagrams: Sequence[Diagram]) -> list[Placed]:
    """Place each diagram. Rows with equally many boxes have them at the same x."""
    rows = [RowLayout(diagram) for diagram in diagrams if diagram.is_row]

    def placed(diagram: Diagram) -> Placed:
        if not diagram.is_row:
            return GridLayout(diagram).placed()
        alike = [row for row in rows if len(row.boxes) == len(diagram.boxes)]
        gaps = np.max([row.gaps for row in alike], axis=0)
        widths = np.max([row.widths for row in alike], axis=0)
        return RowLayout(diagram, list(gaps), list(widths)).placed()

    return [placed(diagram) for diagram in diagrams]
