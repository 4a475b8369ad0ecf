"""Fits each recording with the defaults, and prints its held-out score as a Markdown table.

python tools/fit_scores.py CELL.npz ... [--save FOLDER]
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

import gbar


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--save", type=Path, help="a folder for the models")
    args = parser.parse_args()
    warnings.simplefilter("ignore", gbar.GbarWarning)
    print(
        "| Cell | Data, s | Passive, mV | Fit, mV | Miscounted | Γ | Verdict | Tracked | Time, s |"
    )
    print("|---" * 9 + "|")
    rows = []
    for path in args.recordings:
        recording, began = gbar.read(path), time.perf_counter()
        fit = gbar.fit(recording)
        seconds, score = time.perf_counter() - began, fit.score or fit.training_score
        rows.append((fit.passive_score.error_mv, score.error_mv, score.miss))
        print(
            f"| `{path.stem}` | {recording.duration_ms / 1000:.0f} | {_errors(*rows[-1])} "
            f"| {score.coincidence:z.2f} | {fit.verdict} "
            f"| {', '.join(name[2:] for name in fit.tracked)} | {seconds:.0f} |",
            flush=True,
        )
        if args.save:
            fit.save(args.save / f"{path.stem}.toml")
    print(f"| median | | {_errors(*np.nanmedian(rows, axis=0))} | | | | |")


def _errors(passive_mv: float, error_mv: float, miss: float) -> str:
    return f"{passive_mv:.1f} | {error_mv:.1f} | {miss:.0%}"


if __name__ == "__main__":
    main()
