"""A study simulates into a CSV file, and draws and sums up from that file alone."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scripts.common import Array, Row, save_figure


def run_study(
    name: str,
    arguments: argparse.ArgumentParser,
    simulate: Callable[[argparse.Namespace], Iterable[Row]],
    draw: Callable[[pd.DataFrame], Figure],
    summarise: Callable[[pd.DataFrame], str],
) -> None:
    """Simulate into NAME.csv; then, from that file alone, draw NAME.png and print the study's figures."""
    arguments.add_argument("--seed", type=int, default=0, help="equal seeds give equal data")
    arguments.add_argument("--redraw", action="store_true", help="use the CSV that is there instead of simulating")
    options = arguments.parse_args()
    path = options.out / f"{name}.csv"
    if options.redraw and not path.is_file():
        arguments.error(f"there is no {path} to redraw; run once without --redraw")
    if not options.redraw:
        options.out.mkdir(parents=True, exist_ok=True)
        pd.DataFrame(simulate(options)).to_csv(path, index=False, lineterminator="\n")
    table = pd.read_csv(path, encoding="utf-8-sig", float_precision="round_trip")
    save_figure(draw(table), path.with_suffix(".png"))
    print(f"{summarise(table)}\n\nWrote {path} and {path.with_suffix('.png')}")


def where(table: pd.DataFrame, **wanted: Any) -> pd.DataFrame:
    return table[table[list(wanted)].eq(wanted).all(axis=1)].reset_index(drop=True)


def grid(table: pd.DataFrame, name: str, by: str) -> tuple[Array, Array]:
    """The distinct values of `by`, and the column `name` with a row for each of them."""
    groups = table.groupby(by)[name].agg(list)
    return groups.index.to_numpy(), np.array(groups.tolist())
