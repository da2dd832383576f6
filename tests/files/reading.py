"""Writing objects to files, and reading them back."""

import json
from pathlib import Path

import yaml

from pattern_vne.files.objects import Ask, read_objects

BOTH = ["Pod", "Node"]


def write(name, content):
    if isinstance(content, list) and not name.endswith(".json"):
        content = yaml.safe_dump_all(content)
    elif not isinstance(content, str | bytes):
        content = json.dumps(content, indent=2) + "\n"
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def read(*paths, kinds=("Pod",)):
    notes = []
    return list(read_objects(Ask([*map(Path, paths)], kinds), notes=notes)), " ".join(notes)


def names(*paths, kinds=("Pod",)):
    return sorted(each.name for each in read(*paths, kinds=kinds)[0])


def listed(kind, *items):
    """As the API server sends it, with no kind in the items."""
    bare = [{key: value for key, value in each.items() if key not in ("kind", "apiVersion")} for each in items]
    return {"kind": f"{kind}List", "apiVersion": "v1", "metadata": {}, "items": bare}


def owned(manifest, owner):
    kind, name = owner.split("/")
    manifest["metadata"]["ownerReferences"] = [{"kind": kind, "name": name, "controller": True}]
    return manifest


def live(manifest, **status):
    manifest["metadata"] |= {"uid": "u", "namespace": "shop"}
    return manifest | {"status": status}
