#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Rewrites the tables of a manual page, and the chart beside it, from a run of the benchmark."""

import argparse
import re
import sys
from pathlib import Path

import chart
from results import Run, as_markdown

BEGIN, END = "<!-- make bench-docs writes from here -->\n", "<!-- to here -->\n"
# What a user asks about. These rows make the first table, and all others come after the method.
HEADLINES = ("floor-ipv6", "load-ipv6", "load-many", "cores-ipv6", "tc", "control", "flood-forged",
             "flood-forged-cores", "bystander-tcp6", "bystander-tcp6-tc", "bulk-auto")


def publish(results: Path, page: Path) -> None:
    run = Run.load(results)
    if not run.whole:
        sys.exit(f"{results} holds only some rows; run `make bench` without BENCH")
    if run.warning:
        sys.exit(f"{results}: {run.warning}")
    prose = re.split(f"{BEGIN}.*?{END}", page.read_text(), flags=re.DOTALL)
    if len(prose) != 3:
        sys.exit(f"{page} has lost the comments that mark its tables")
    headlines = [result for key in HEADLINES for result in run.results if result.key == key]
    others = [result for result in run.results if result.key not in HEADLINES]
    page.with_suffix(".svg").write_text(chart.draw(run.results))
    page.write_text(f"{prose[0]}{BEGIN}\n{run.conditions}\n\n{as_markdown(headlines)}\n\n{END}"
                    f"{prose[1]}{BEGIN}\n{as_markdown(others)}\n\n{END}{prose[2]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the results.json of `make bench`")
    parser.add_argument("page", type=Path)
    try:
        publish(**vars(parser.parse_args()))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}; run `make bench` first")
