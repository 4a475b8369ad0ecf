"""Pages and figures. Each kind of result becomes a document, which can be laid out as either."""

from typing import TYPE_CHECKING

from gbar._report.section import Document
from gbar._support.errors import GbarError
from gbar._support.files import PathLike, atomic

if TYPE_CHECKING:
    from gbar._checking.check import Check
    from gbar._clamp.loop import ClampRun
    from gbar._estimation.run import Run
    from gbar._precision.study import Study

    Reportable = Run | Check | Study | ClampRun


def report(result: "Reportable", path: PathLike) -> None:
    """Write one self-contained HTML page for the result of estimate, check, precision or clamp."""
    from gbar._report.page import html

    text = html(_document(result))
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def plot(result: "Reportable", path: PathLike) -> None:
    """Draw the same plots as one figure, to a .png, .svg or .pdf file."""
    from gbar._report.figures import save_figure

    document = _document(result)
    save_figure(document.sections, f"{document.title}\n{document.headline}", path)


def _document(result: "Reportable") -> Document:
    from gbar._checking.check import Check
    from gbar._clamp.loop import ClampRun
    from gbar._estimation.run import Run
    from gbar._precision.study import Study
    from gbar._report import clamps, runs, studies

    if isinstance(result, Run):
        return runs.run_document(result)
    if isinstance(result, Check):
        return runs.check_document(result)
    if isinstance(result, Study):
        return studies.study_document(result)
    if not isinstance(result, ClampRun):
        raise GbarError(
            f"Cannot draw a {type(result).__name__}. Give the result of estimate, check, "
            "precision or clamp."
        )
    return clamps.clamp_document(result)
