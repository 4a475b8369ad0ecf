"""Simulated cells, from a solver that shares nothing with the observer."""

__all__ = ["cell", "simulate"]
