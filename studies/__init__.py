"""Run many cases: comparisons, sweeps and Monte Carlo studies."""
