"""The observer on the host, its float64 reference, and the runs that they give."""
