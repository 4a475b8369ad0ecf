"""Firmware images, and putting them on a board."""
