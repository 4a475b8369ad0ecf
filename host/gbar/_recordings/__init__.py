"""Recordings of v and u, and the readers of their file formats."""
