"""Fixed-point accuracy studies."""

__all__ = ["result", "sizing", "study"]
