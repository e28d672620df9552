"""The command that lists what ships."""

from gdfe_rl.agents import presets
from gdfe_rl.cli.display import show_table
from gdfe_rl.estimators.registry import BUILT_IN
from gdfe_rl.inputs.files import shipped_files
from gdfe_rl.tasks import task_files


def list_names() -> None:
    """List the tasks, agents and estimators."""
    listings = {
        "task": {name: task_files.read_task(name).description for name in shipped_files(task_files.PACKAGE)},
        "agent": {name: presets.read_preset(name).description for name in shipped_files(presets.PACKAGE)},
        "estimator": {name: description for name, (_, description) in BUILT_IN.items()},
    }
    for kind, descriptions in listings.items():
        show_table(descriptions.items(), (kind, "what it is"), right=False)
