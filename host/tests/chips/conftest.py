import shutil

import pytest


@pytest.fixture
def qemu():
    if not (shutil.which("qemu-xtensa") or shutil.which("qemu-xtensa-static")):
        pytest.skip("qemu-xtensa is not installed (on Linux, the package qemu-user)")
