"""Fitting a whole model to a real cell, offline, and scoring its free run."""

__all__ = ["features", "fit", "replay", "result", "score", "sweeps"]
