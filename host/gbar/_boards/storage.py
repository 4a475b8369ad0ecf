"""Where a board that lives on this computer keeps its files between runs."""

import itertools
from pathlib import Path

import filelock

from gbar._support.files import cache_dir


def claim_folder(name: str) -> tuple[Path, filelock.BaseFileLock]:
    """A folder that no other open board is using, and the lock to release when done."""
    for slot in itertools.count():
        folder = cache_dir(f"boards/{name}-{slot}")
        lock = filelock.FileLock(folder.with_suffix(".lock"), thread_local=False)
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            continue
        return folder, lock
    raise AssertionError
