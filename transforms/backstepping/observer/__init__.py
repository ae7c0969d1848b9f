"""The paper's observer: its steps, its output injection, and its gains by name."""
