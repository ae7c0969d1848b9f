"""Blocks with finitely many states: ODEs, gains, nonlinearities, dead times and holds."""
