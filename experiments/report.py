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

VERDICTS = ("holds", "partly", "fails", "undecided")


def _embedded(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _picture(figure: Figure) -> str:
    figure.savefig(png := io.BytesIO(), format="png", dpi=130)
    return _embedded("image/png", png.getvalue())


def _table(data: pd.DataFrame) -> str:
    return _embedded("text/csv", data.to_csv(float_format="%.6g").encode("utf-8-sig"))


def tallies(papers: dict[str, list[Section]]) -> dict[str, Counter[str]]:
    """How often each verdict is given, for the papers that have claims."""
    counts = {
        paper: Counter(claim.verdict for section in sections for claim in section.claims)
        for paper, sections in papers.items()
    }
    return {paper: tally for paper, tally in counts.items() if tally}


def caveat(papers: dict[str, list[Section]], quick: bool, seeds: range) -> str:
    """Why this run's verdicts may differ from the manual's; empty if there is no reason."""
    if quick:
        return "A quick run: too few runs for its results to be trusted."
    if len(seeds) == 1 and tallies(papers):
        return "One seed cannot show which verdicts are undecided. Leave out --seeds to run five."
    return ""


def _claims(papers: dict[str, list[Section]], seeds: range) -> pd.DataFrame:
    rows = [
        (
            paper,
            claim.claim,
            claim.measured,
            claim.verdict,
            claim.criterion,
            claim.hindsight.note if claim.hindsight else "none",
            "; ".join(f"{n}: {each.verdict}" for n, each in zip(seeds, claim.by_seed, strict=True)),
        )
        for paper, sections in papers.items()
        for section in sections
        for claim in section.claims
    ]
    columns = ["paper", "claim", "measured", "verdict", "criterion", "hindsight", "by_seed"]
    return pd.DataFrame(rows, columns=columns)


def write(
    papers: dict[str, list[Section]], answers: list[Answer], folder: Path, quick: bool, seeds: range
) -> None:
    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True
    )
    pages.filters |= {"picture": _picture, "table": _table}
    page = pages.get_template("report.html.jinja").render(
        papers=papers,
        answers=answers,
        tallies=tallies(papers),
        verdicts=VERDICTS,
        caveat=caveat(papers, quick, seeds),
        seeds=seeds,
    )
    claims = _claims(papers, seeds)
    for name, text in {"report.html": page, "claims.csv": claims.to_csv(index=False)}.items():
        draft = folder / f".{name}.draft"
        try:
            draft.write_bytes(text.encode())
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)
