"""What some files and folders hold, each object once: the reading behind every flag that takes nodes or pods."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pattern_vne.files import controllers
from pattern_vne.files.folders import File, files_under
from pattern_vne.files.kinds import has_namespace, is_among, is_unheard_of
from pattern_vne.files.manifests import STORED_HISTORY, Manifest
from pattern_vne.files.opening import Opener
from pattern_vne.files.pod_makers import PodMakers, makes_pods
from pattern_vne.files.table import header_of
from pattern_vne.model.errors import InputError
from pattern_vne.model.fields import at, typed
from pattern_vne.model.names import REQUEST_KIND
from pattern_vne.model.wording import PodsMissing, count, listing

MAX_OBJECTS = 1_000_000

_NEVER_REPEATED = ("Node", "Pod", REQUEST_KIND)
_HISTORIES = (STORED_HISTORY, "ConfigMap")
_CLAIM = "PersistentVolumeClaim"


@dataclass(frozen=True, slots=True)
class Ask:
    """One flag: its files, folders or `-`, and the kinds to take from them."""

    paths: Sequence[Path]
    kinds: Sequence[str]
    """The first must be found. For Pod, a workload or a request will do."""


@dataclass(frozen=True, slots=True)
class Csv:
    kind: str
    """Node or Pod."""
    path: Path
    text: str


def read_sources(asks: Sequence[Ask], notes: list[str], say: Callable[[str], None]) -> Iterator[Manifest | Csv]:
    """A path that several flags name is read once, so `-` can serve them all. Pods made from workloads come last."""
    reader = _Reader(notes, say)
    for path in dict.fromkeys(path for ask in asks for path in ask.paths):
        sharers = [ask for ask in asks if path in ask.paths]
        kinds = list(dict.fromkeys(kind for ask in sharers for kind in ask.kinds))
        for file in files_under(path, notes):
            yield from reader.read(file, kinds, path)
    yield from reader.missing_pods()
    for ask in asks:
        reader.check(ask)
    reader.take_notes()


class _Reader:
    def __init__(self, notes: list[str], say: Callable[[str], None]) -> None:
        self._notes, self._say = notes, say
        self._opener = Opener(notes)
        self._controllers = controllers.Controllers()
        self._makers = PodMakers()
        self._seen: dict[tuple[str, str, str], tuple[Path, object]] = {}
        """By kind, namespace and name: the file that first gave it, and its uid."""
        self._found: dict[Path, set[str]] = {}
        self._passed_over: dict[Path, set[str]] = {}
        self._remarks: dict[str, list[str]] = {}
        self._namespaces: Counter[str] = Counter()

    def read(self, file: File, kinds: Sequence[str], named: Path) -> Iterator[Manifest | Csv]:
        path, found = file.path, self._found.setdefault(named, set())
        self._say(f"reading {path}")
        wanted = [*kinds, *controllers.KINDS, controllers.AUTOSCALER, _CLAIM] if "Pod" in kinds else kinds
        for number, manifest in enumerate(self._opener.contents(file, wanted), 1):
            if isinstance(manifest, str):
                if kind := _kind_of_table(manifest, kinds, file):
                    found.add(kind)
                    yield Csv(kind, path, manifest)
                continue
            if not number % 2000:
                self._say(f"reading {path}, object {number:,}")
            if not is_among(manifest, wanted):
                self._pass_over(manifest, named, wants_pods="Pod" in kinds)
                continue
            found.add(manifest.kind)
            if manifest.kind in _HISTORIES:
                yield manifest
                continue
            with at(manifest.where):
                is_new = self._admit(manifest, path)
                if is_new and manifest.kind in (*controllers.KINDS, controllers.AUTOSCALER) and "Pod" in kinds:
                    self._controllers.add(manifest)
                if is_new and manifest.kind in ("Pod", *controllers.KINDS):
                    self._makers.see_counted(manifest)
            if is_new and manifest.kind in kinds:
                yield manifest

    def missing_pods(self) -> Iterator[Manifest]:
        claims = {(namespace, name) for kind, namespace, name in self._seen if kind == _CLAIM}
        for pod in self._controllers.missing_pods(claims, self._notes):
            name = pod.name
            while ("Pod", pod.namespace, name) in self._seen:  # a Deployment and a Job may share a name
                name += "x"
            self._seen["Pod", pod.namespace, name] = (Path(), None)
            yield replace(pod, body=pod.body | {"metadata": pod.body["metadata"] | {"name": name}})

    def check(self, ask: Ask) -> None:
        """No path that was named may be dropped in silence."""
        kind = ask.kinds[0]
        in_place_of_pods = {*controllers.KINDS, *({REQUEST_KIND, *_HISTORIES} & set(ask.kinds))}
        enough = {kind, *(in_place_of_pods if kind == "Pod" else ())}
        lacking = [path for path in ask.paths if not self._found.get(path, set()) & enough]
        for path in lacking:
            held = self._passed_over.get(path, set()) | self._found.get(path, set())
            problem = f"{path}: holds no {kind}" + (f", only {', '.join(sorted(held)[:5])}" if held else "")
            if len(lacking) == len(ask.paths):
                raise InputError(". ".join([problem, *(self._makers.notes() if kind == "Pod" else ())]))
            if not self._found.get(path):
                self._notes.append(f"{problem}.")

    def take_notes(self) -> None:
        self._opener.take_notes()
        self._notes += self._makers.notes()
        self._notes += [remark.format(listing(names)) for remark, names in self._remarks.items()]
        if 0 < len(self._namespaces) <= 2:
            self._notes.append(
                PodsMissing(
                    f"The dump has pods only in {listing(sorted(self._namespaces))}. If the cluster has others, "
                    "dump it with --all-namespaces: the room that they take looks free."
                )
            )

    def _admit(self, manifest: Manifest, path: Path) -> bool:
        """False for an object that was read before, or that does not run for long."""
        metadata = manifest.body["metadata"] = typed(manifest.body, "metadata", dict, {})
        if not metadata.get("name") and metadata.get("generateName"):
            metadata["name"] = f"{metadata['generateName']}{len(self._seen)}"
        kind, name, uid = manifest.kind, manifest.name, metadata.get("uid")
        if not uid and kind in ("Pod", "Job") and "helm.sh/hook" in typed(metadata, "annotations", dict, {}):
            self._remark("Left out Helm's hooks and tests, which run only briefly: {}.", name)
            return False
        namespace = manifest.namespace if has_namespace(kind) else ""
        if first := self._seen.get((kind, namespace, name)):
            if kind in _NEVER_REPEATED and (first[0] == path or not uid or first[1] != uid):
                what = f"node {name!r}" if kind == "Node" else f"{kind} {name!r} in namespace {namespace!r}"
                raise InputError(f"duplicate {what}, first given in {first[0]}")
            if not uid or first[1] != uid:
                self._remark("Given twice, and read as first given: {}.", f"{kind} {name}")
            return False
        if len(self._seen) == MAX_OBJECTS:
            raise InputError(f"more than the limit of {count(MAX_OBJECTS, 'object')}")
        self._seen[kind, namespace, name] = (path, uid)
        if namespace and kind not in (*controllers.KINDS, controllers.AUTOSCALER):
            metadata["namespace"] = namespace
        if kind == "Pod":
            self._controllers.see_pod(manifest)
            if uid and "resourceVersion" in metadata:
                self._namespaces[namespace] += 1
        return True

    def _pass_over(self, manifest: Manifest, named: Path, *, wants_pods: bool) -> None:
        self._passed_over.setdefault(named, set()).add(manifest.kind[:40])
        if wants_pods and makes_pods(manifest):
            self._makers.add(manifest)
        elif is_unheard_of(manifest):
            self._remark("Passed over, since Kubernetes has no such kind: {}.", manifest.where)

    def _remark(self, sentence: str, name: str) -> None:
        self._remarks.setdefault(sentence, []).append(name)


def _kind_of_table(text: str, kinds: Collection[str], file: File) -> str | None:
    """A CSV that was named is taken for what its flag wants, so that a wrong header is reported."""
    offered = [kind for kind in ("Node", "Pod") if kind in kinds]
    if file.is_named and len(offered) == 1:
        return offered[0]
    nodes = header_of(text, "name")
    kind = "Pod" if header_of(text, "request") else "Node" if nodes and "price" not in nodes else None
    return kind if kind in offered else offered[0] if file.is_named and offered else None
