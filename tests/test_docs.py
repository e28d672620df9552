"""The code in the README and the docs runs, block after block, as a reader would run it."""

import re
import shlex
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest
from helpers import ROOT, wait_until

from gdfe_rl import limits

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page):
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```$", page.read_text("utf-8"))


def prose(page):
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text("utf-8"))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def listening(port):
    return any(each.status == "LISTEN" and each.laddr.port == port for each in psutil.net_connections("tcp"))


def stop(process):
    for each in [process, *process.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            each.kill()
    process.wait()


def run_shell(code, cli):
    port = free_port()
    code = code.replace("8786", str(port)).replace(":8787", ":0").replace(" scripts/", f" '{ROOT}'/scripts/")
    with ExitStack() as background:
        for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
            if program == "dask":
                background.callback(stop, psutil.Popen([sys.executable, "-m", "dask", *arguments[:-1]]))
                wait_until(lambda: listening(port))
            elif program == "gdfe-rl":
                result = cli(*arguments)
                assert result.status == 0, result.err
            else:  # what the targets call is run by the other tests
                assert program == "make"
                subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_the_code_runs(page, cli, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    names = {}
    for language, code in blocks(page):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code, "utf-8")
        elif language == "sh":
            run_shell(code, cli)
        elif language == "python":
            program = compile(code, page.name, "exec")
            if "SLURMCluster" not in code:  # that one needs a Slurm cluster
                exec(program, names)
        else:
            assert language == "text", f"this block would go untested: {code}"


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", prose(target))
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_stated_limits_are_the_real_ones():
    stated = re.findall(r"(?m)\| ([\d,]+) \|$", prose(ROOT / "docs" / "limits.md"))
    assert sorted(stated) == sorted(f"{value:,}" for name, value in vars(limits).items() if name.isupper())


def test_a_plug_in_fits_in_thirty_lines():
    _, code = blocks(ROOT / "docs" / "plug-ins.md")[0]
    assert len(code.splitlines()) <= 30
