"""Utilities that are no mathematics: optional imports, threads, progress, files and figures."""
