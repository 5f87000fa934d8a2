"""python -m experiments [STUDY ...] [--quick] [--seed N] [--out DIR]"""

import argparse
import os
import sys
from importlib import import_module
from pathlib import Path

from rich.console import Console
from rich.progress import track

STUDIES = ("miksch", "hoetzendorfer", "reichl", "schneckenreither", "thesis")
WORKED = ("measles", "vaccination", "lockdown")
EVERY = (*STUDIES, *WORKED)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m experiments", description="Judge the papers' claims, and run the worked studies."
    )
    parser.add_argument(
        "studies", nargs="*", metavar="STUDY", help=f"{', '.join(EVERY)}; default: all"
    )
    parser.add_argument("--quick", action="store_true", help="few runs: a check that all works")
    parser.add_argument("--seed", default="1", metavar="N", help="default: 1")
    parser.add_argument("--out", type=Path, default="report", metavar="DIR", help="default: report")
    args = parser.parse_args()
    names = [name.lower().replace("ö", "oe").replace("hotz", "hoetz") for name in args.studies]
    for name in set(names) - set(EVERY):
        parser.exit(2, f"there is no study {name!r}; choose from {', '.join(EVERY)}\n")
    if not (args.seed.isdecimal() and len(args.seed) <= 6 and int(args.seed) > 0):
        parser.exit(2, f"--seed is {args.seed!r}; give a whole number from 1 to 999999\n")
    seed = int(args.seed)
    try:
        args.out.mkdir(parents=True, exist_ok=True)
        if not os.access(args.out, os.W_OK):
            raise PermissionError(0, "no permission")
    except OSError as error:
        parser.exit(2, f"cannot write in {args.out}: {error.strerror}\n")

    from experiments import report

    chosen = dict.fromkeys(names or EVERY)
    studies = [import_module(f"experiments.{name}") for name in chosen if name in STUDIES]
    worked = [import_module(f"experiments.worked.{name}") for name in chosen if name in WORKED]
    jobs = [(study.PAPER, section) for study in studies for section in study.SECTIONS]
    papers, console = {study.PAPER: [] for study in studies}, Console(stderr=True, highlight=False)
    for paper, job in track(jobs, "Running", console=console, transient=True):
        papers[paper].append(section := job(args.quick, seed))
        console.print(f"{paper}: {section.title}", markup=False)
    answers = []
    for module in track(worked, "Running", console=console, transient=True):
        answers.append(answer := module.study(args.quick, seed))
        console.print(answer.title, markup=False)
    report.write(papers, answers, args.out, args.quick)
    for paper, tally in report.tallies(papers).items():
        print(f"{paper:18}", *(f"{verdict} {tally[verdict]:<3}" for verdict in report.VERDICTS))
    for answer in answers:
        print("", answer.title, answer.findings.to_string(), answer.explanation.sentence, sep="\n")
    claims = f" and {args.out / 'claims.csv'}" if papers else ""
    print(f"See {args.out / 'report.html'}{claims}")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
