"""Backstepping kernels, their equations and their solvers."""
