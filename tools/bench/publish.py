#!/usr/bin/python3
# SPDX-License-Identifier: MIT
"""Rewrites the tables of a manual page, and the chart beside it, from a run of the benchmark."""

import argparse
import sys
from pathlib import Path

import chart
from results import Run, as_markdown

BEGIN, END = "<!-- make bench-docs writes from here -->\n", "<!-- to here -->\n"


def publish(results: Path, page: Path) -> None:
    run = Run.load(results)
    if not run.whole:
        sys.exit(f"{results} holds only some rows; run `make bench` without BENCH")
    if run.warning:
        sys.exit(f"{results}: {run.warning}")
    before, _, rest = page.read_text().partition(BEGIN)
    _, marked, after = rest.partition(END)
    if not marked:
        sys.exit(f"{page} has lost the comments that mark its tables")
    page.with_suffix(".svg").write_text(chart.draw(run.results))
    page.write_text(f"{before}{BEGIN}\n{run.conditions}\n\n{as_markdown(run.results)}\n\n"
                    f"{END}{after}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the results.json of `make bench`")
    parser.add_argument("page", type=Path)
    try:
        publish(**vars(parser.parse_args()))
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}; run `make bench` first")
