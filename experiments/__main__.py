"""python -m experiments [STUDY ...] [--quick] [--seed N] [--seeds COUNT] [--out DIR]"""

import argparse
import os
import sys
from importlib import import_module
from itertools import chain
from pathlib import Path

from rich.console import Console
from rich.progress import track

STUDIES = ("miksch", "hoetzendorfer", "reichl", "schneckenreither", "thesis", "remedies")
WORKED = ("measles", "vaccination", "lockdown", "masks")
EVERY = (*STUDIES, *WORKED)


def whole_number(text: str) -> int:
    if not (text.isdecimal() and len(text) <= 6 and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 999999")
    return int(text)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m experiments",
        description="Judge the papers' claims, and run the worked studies.",
        exit_on_error=False,
    )
    parser.add_argument(
        "studies", nargs="*", metavar="STUDY", help=f"{', '.join(EVERY)}; default: all"
    )
    parser.add_argument("--quick", action="store_true", help="few runs: a check that all works")
    parser.add_argument(
        "--seed", type=whole_number, default=1, metavar="N", help="the first seed; default: 1"
    )
    parser.add_argument(
        "--seeds",
        type=whole_number,
        metavar="COUNT",
        help="how many seeds judge each of the papers' claims; default: 5, or 1 with --quick",
    )
    parser.add_argument("--out", type=Path, default="report", metavar="DIR", help="default: report")
    try:
        args = parser.parse_args()
    except argparse.ArgumentError as error:
        parser.exit(2, f"{error}\n")
    names = [name.lower().replace("ö", "oe").replace("hotz", "hoetz") for name in args.studies]
    for name in set(names) - set(EVERY):
        parser.exit(2, f"there is no study {name!r}; choose from {', '.join(EVERY)}\n")
    if args.seeds and names and set(names) <= {"remedies", *WORKED}:
        parser.exit(2, "--seeds repeats the papers' claims, and none is chosen; use --seed\n")
    seeds = range(args.seed, args.seed + (args.seeds or (1 if args.quick else 5)))
    try:
        args.out.mkdir(parents=True, exist_ok=True)
        if not os.access(args.out, os.W_OK):
            raise PermissionError(0, "no permission")
    except OSError as error:
        parser.exit(2, f"cannot write in {args.out}: {error.strerror}\n")

    from experiments import report
    from experiments.study import repeated

    chosen = dict.fromkeys(names or EVERY)
    studies = [import_module(f"experiments.{name}") for name in chosen if name in STUDIES]
    worked = [import_module(f"experiments.worked.{name}") for name in chosen if name in WORKED]
    jobs = [(study.PAPER, section) for study in studies for section in study.SECTIONS]
    papers, console = {study.PAPER: [] for study in studies}, Console(stderr=True, highlight=False)
    for paper, job in track(jobs, "Running", console=console, transient=True):
        papers[paper].append(section := repeated(job, args.quick, seeds))
        console.print(f"{paper}: {section.title}", markup=False)
    answers = []
    for module in track(worked, "Running", console=console, transient=True):
        answers.append(answer := module.study(args.quick, args.seed))
        console.print(answer.title, markup=False)
    report.write(papers, answers, args.out, args.quick, seeds)
    tallies = report.tallies(papers)
    for paper, tally in tallies.items():
        print(f"{paper:18}", *(f"{verdict} {tally[verdict]:<3}" for verdict in report.VERDICTS))
    for section in chain(*papers.values()):
        if section.findings is not None:
            print("", section.title, section.findings.to_string(), sep="\n")
    for answer in answers:
        print("", answer.title, answer.findings.to_string(), answer.explanation.sentence, sep="\n")
    if caveat := report.caveat(papers, args.quick, seeds):
        print(caveat)
    claims = f" and {args.out / 'claims.csv'}" if tallies else ""
    print(f"See {args.out / 'report.html'}{claims}")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
