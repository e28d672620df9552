"""Options that several commands take."""

from typing import Annotated

import typer

Estimator = Annotated[str | None, typer.Option(metavar="NAME", help="An estimator, or package.module:factory.")]
Changes = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change an argument; repeatable.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]
Seed = Annotated[int, typer.Option(metavar="N", help="Equal seeds give equal results.")]
