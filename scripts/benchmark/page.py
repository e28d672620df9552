"""Putting a script's tables into a page of the manual."""

from pathlib import Path


def replace_section(page: Path, name: str, text: str) -> None:
    """Replace what stands between the comments `<!-- name -->` and `<!-- /name -->`."""
    before, start, rest = page.read_text("utf-8").partition(f"<!-- {name} -->\n")
    _, end, after = rest.partition(f"<!-- /{name} -->")
    if not end:
        raise SystemExit(f"{page} lacks the two comments <!-- {name} --> and <!-- /{name} -->")
    page.write_text(f"{before}{start}{text}\n{end}{after}", "utf-8")
