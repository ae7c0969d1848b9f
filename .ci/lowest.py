"""Print a pip constraint that pins each dependency to the lowest version that we declare."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["control"] + extras["pandas"]:
    print(requirement.replace(">=", "=="))
