"""The plant files that `pdeblocks init` offers: for each name, its file and what it is."""

TEMPLATES = {
    "paper": ("two_species.toml", "the paper's example, which is the default"),
    "wall": ("wall.toml", "two layers behind a dead time"),
    "barrel": ("barrel.toml", "three heating zones"),
    "reactor": ("reactor.toml", "a nonlinear plant with an operating point"),
}
