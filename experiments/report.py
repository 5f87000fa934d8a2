"""report.html, which holds its figures and their data, and claims.csv."""

import base64
import io
from collections import Counter
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from experiments.study import Section
from experiments.worked.answer import Answer

VERDICTS = ("holds", "partly", "fails")


def _embedded(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _picture(figure: Figure) -> str:
    figure.savefig(png := io.BytesIO(), format="png", dpi=130)
    return _embedded("image/png", png.getvalue())


def _table(data: pd.DataFrame) -> str:
    return _embedded("text/csv", data.to_csv(float_format="%.6g").encode("utf-8-sig"))


def tallies(papers: dict[str, list[Section]]) -> dict[str, Counter[str]]:
    return {
        paper: Counter(claim.verdict for section in sections for claim in section.claims)
        for paper, sections in papers.items()
    }


def write(
    papers: dict[str, list[Section]], answers: list[Answer], folder: Path, quick: bool
) -> None:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True
    )
    pages.filters |= {"picture": _picture, "table": _table}
    page = pages.get_template("report.html.jinja").render(
        papers=papers, answers=answers, tallies=tallies(papers), verdicts=VERDICTS, quick=quick
    )
    rows = [
        (paper, claim.claim, claim.measured, claim.verdict, claim.criterion)
        for paper, sections in papers.items()
        for section in sections
        for claim in section.claims
    ]
    claims = pd.DataFrame(rows, columns=["paper", "claim", "measured", "verdict", "criterion"])
    for name, text in {"report.html": page, "claims.csv": claims.to_csv(index=False)}.items():
        draft = folder / f".{name}.draft"
        try:
            draft.write_bytes(text.encode())
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)
