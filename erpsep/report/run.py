"""The report and exports of one run."""

from importlib import import_module
from pathlib import Path

import matplotlib as mpl

from erpsep.analysis.study import Result, Scores, method_function
from erpsep.report.page import FigureFormat, Page, write_tables
from erpsep.report.style import THEME


def write_report(
    result: Result,
    scores: Scores,
    folder: Path,
    *,
    title: str,
    config_text: str = "",
    figures: FigureFormat = "svg",
) -> Path:
    page = Page(folder, title, figures)
    write_tables(scores.tables, page.folder)
    with mpl.rc_context(THEME):
        page.table(scores.tables["fit"], "Fit", section="Fit")
        if result.sources.positions is not None:
            import_module("erpsep.report.brain").add(page, result, scores)
        if own := method_function("erpsep.report", result.model, "add"):
            own(page, result, scores)
    return page.save()
