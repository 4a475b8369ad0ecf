"""Runs the paper's experiments on a board."""

from collections.abc import Iterable
from pathlib import Path

from gbar._boards.board import Board
from gbar._boards.device import pick_kernel
from gbar._boards.stream import Stream
from gbar._checking.check import run_on
from gbar._estimation.run import Run
from gbar._estimation.scaling import design_for
from gbar._kernels.kernel import Kernel
from gbar._models.model import Model
from gbar._models.settings import Settings
from gbar._paper.experiments import EXPERIMENTS, Finding
from gbar._recordings.recording import Recording
from gbar._report.figures import save_figure
from gbar._support.progress import progress

_ROWS = 2000


def reproduce(folder: Path, board: Board, names: Iterable[str]) -> dict[str, list[Finding]]:
    """Draw NAME.png in `folder` for each experiment, and return its findings."""
    kind, arithmetic = pick_kernel(board.device, None, "float32")

    def observe(recording: Recording, model: Model, settings: Settings | None) -> Run:
        kernel = Kernel(design_for(recording, model, settings), arithmetic)
        every = recording.samples // _ROWS
        return run_on(Stream(board, kernel, kind, every), recording, every)

    findings: dict[str, list[Finding]] = {name: [] for name in names}
    with progress("reproducing", len(findings), "experiments") as advance:
        for name in findings:
            title, experiment = EXPERIMENTS[name]
            sections, findings[name] = experiment(observe)
            save_figure(sections, title, folder / f"{name}.png")
            advance(1)
    return findings
