#!/usr/bin/env python3
"""Turn what `fidelity.py --keep` wrote into the table behind `cagm plan`, or check the plan by it.

Without --check, this prints cagm_spark/commands/plan/measured.csv, with a row for each private fit.
With it, this prints how many of the fits fall inside the plan's ranges.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import click
from fidelity_tables import Case

from cagm_spark.commands.plan.forecast import MEASURES, forecast


def fits(kept: TextIO) -> Iterator[dict[str, Any]]:
    """The first fit of each private case, so that no case counts more than another."""
    seen = set()
    for record in map(json.loads, kept):
        case, run = Case.parse(record["case"]), record["runs"][0]
        if case.epsilon != "none" and set(MEASURES) <= run.keys() and case not in seen:
            seen.add(case)
            row = {"graph": Path(case.graph).name, "epsilon": float(case.epsilon)}
            row |= {name: record[name] for name in ("vertices", "edges")}
            yield row | {name: round(run[name], 4) for name in MEASURES}


@click.command(help=__doc__)
@click.argument("kept", type=click.File())
@click.option("--check", is_flag=True, help="Compare the fits with the plan's ranges.")
def main(kept: TextIO, check: bool) -> None:
    rows = list(fits(kept))
    if not rows:
        raise click.UsageError(f"{kept.name} has no private fit with {', '.join(MEASURES)}")
    if not check:
        for line in (rows[0], *(row.values() for row in rows)):
            click.echo(",".join(map(str, line)))
        return
    for name in MEASURES:
        outside = []
        for row in rows:
            low, _, high = forecast(row["vertices"], row["edges"], row["epsilon"])[0][name]
            if row[name] > high or (row[name] < low and name == "modularity_kept" and low > 0):
                outside.append(f"{row['graph']}:{row['epsilon']:g} {row[name]} ({low} to {high})")
        click.echo(
            "; ".join([f"{name}: {len(rows) - len(outside)} of {len(rows)} inside", *outside])
        )


if __name__ == "__main__":
    main()
