"""Prints pip constraints: each dependency at the lowest version that pyproject.toml allows, and torch as pinned."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    pinned = dict(re.findall(r"(?m)^([\w-]+)==(\S+)", Path("constraints.txt").read_text("utf-8")))
    requirements = "\n".join(project["dependencies"] + extras["cluster"] + extras["tensorboard"])
    lowest = dict(re.findall(r"(?m)^([\w-]+)[^>]*>=([\d.]+)", requirements))
    for name, version in (lowest | {"torch": pinned["torch"]}).items():
        print(f"{name}=={version}")
