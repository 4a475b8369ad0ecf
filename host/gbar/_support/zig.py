"""The C compiler that pip installs, behind a cache."""

import ctypes
import hashlib
import importlib.metadata
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from gbar._support.errors import GbarError
from gbar._support.files import atomic, cache_dir

# Without contraction every target rounds each operation alike, so their results agree exactly.
COMMON_FLAGS = ("-O2", "-g0", "-fPIC", "-ffp-contract=off", "-fno-sanitize=all", "-fno-math-errno")


def compile_c(files: Mapping[str, str], flags: Sequence[str], suffix: str) -> Path:
    """Compile the `.c` and `.S` files among `files` (name to text); return the cached output."""
    arguments = [*COMMON_FLAGS, *flags, *(name for name in files if name.endswith((".c", ".S")))]
    machine = (importlib.metadata.version("ziglang"), sys.platform, platform.machine())
    digest = hashlib.sha256(repr((machine, arguments, sorted(files.items()))).encode())
    output = cache_dir("builds") / (digest.hexdigest()[:24] + suffix)
    if output.exists():
        return output

    with tempfile.TemporaryDirectory() as scratch:
        for name, text in files.items():
            Path(scratch, name).write_text(text, encoding="utf-8")
        built = Path(scratch, "kernel" + suffix)
        caches = {"ZIG_GLOBAL_CACHE_DIR": str(cache_dir("zig")), "ZIG_LOCAL_CACHE_DIR": scratch}
        result = subprocess.run(
            [sys.executable, "-m", "ziglang", "cc", *arguments, "-o", built.name],
            cwd=scratch,
            env=os.environ | caches,
            capture_output=True,
            text=True,
            check=False,
        )
        if result.returncode:
            raise GbarError(
                "The C compiler failed. Reinstall it with `pip install --force-reinstall ziglang`; "
                f"if it fails again, report this output:\n{result.stderr[-2000:]}"
            )
        with atomic(output) as path:
            path.write_bytes(built.read_bytes())
    return output


def host_library(source: str, cpu: str = "baseline", *extra_flags: str) -> ctypes.CDLL:
    """Compile `source` for this computer and load it. It may use <math.h>."""
    suffix = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
    flags = ["-shared", f"-mcpu={cpu}", "-s", *extra_flags]
    return ctypes.CDLL(str(compile_c({"kernel.c": source}, flags, suffix)))
