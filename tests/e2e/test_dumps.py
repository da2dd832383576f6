"""What the real kubectl writes is read whole, in each of its forms."""

import json

from hack.admin import eventually
from tests.e2e.world import POOL_LABEL, container
from tests.terminal import Terminal


def test_every_form_of_dump_gives_the_same_answer(bare_world, tmp_path):
    world, terminal = bare_world, Terminal(tmp_path)
    world.nodes(3)
    # No scheduler takes the pods, so that asking for their logs never makes the API server call a node.
    spec = {"containers": [container(cpu="3")], "nodeSelector": {POOL_LABEL: world.name}, "schedulerName": "nobody"}
    template = {"metadata": {"labels": {"app": "web"}}, "spec": spec}
    deployment = {"replicas": 4, "selector": {"matchLabels": {"app": "web"}}, "template": template}
    world.create(
        f"/apis/apps/v1/namespaces/{world.name}/deployments", {"metadata": {"name": "web"}, "spec": deployment}
    )
    eventually(lambda: len(world.pods()) == 4, "the Deployment's pods")

    dump = ("cluster-info", "dump", f"--namespaces={world.name}")
    for form in ("json", "yaml"):
        world.kubectl(*dump, "-o", form, f"--output-directory={tmp_path / form}")
        stream = terminal.write(f"{form}-stream", world.kubectl(*dump, "-o", form).stdout)
        assert "==== START logs" in stream.read_text()
        terminal.write(f"{form}-list", world.kubectl("get", "nodes,all", "-n", world.name, "-o", form).stdout)
    terminal.write("no-pods", world.kubectl("get", "nodes,deploy,rs", "-n", world.name, "-o", "json").stdout)

    for name in ("json", "yaml", "json-stream", "yaml-stream", "json-list", "yaml-list", "no-pods"):
        files = (f"--nodes={tmp_path / name}", f"--requests={tmp_path / name}")
        result = json.loads(terminal.output("simulate", *files, "--strategy=best-fit", "-o", "json"))
        assert (result["vms"], result["strategies"][0]["nodesInUse"]) == (4, 2), name
