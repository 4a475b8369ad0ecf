"""A kernel as standalone C for the user's own firmware."""

__all__ = ["export"]
