"""Device code that must be compiled for one processor, and so is flashed with a kernel."""
