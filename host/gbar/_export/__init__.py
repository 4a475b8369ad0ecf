"""A kernel as standalone C for the user's own firmware. Others use `export.export`."""
