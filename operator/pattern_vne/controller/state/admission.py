"""Where admission may have changed its mind about a pod, and what each namespace says about packing."""

from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.kube.gate import POLICY_ANNOTATION
from pattern_vne.kube.kinds import Kind
from pattern_vne.model.gating import PACK_LABEL
from pattern_vne.model.resources import Json

_REGISTRATION = "admissionregistration.k8s.io/v1"
MUTATORS = (
    Kind("v1", "limitranges"),
    Kind("node.k8s.io/v1", "runtimeclasses"),
    Kind("scheduling.k8s.io/v1", "priorityclasses"),
    Kind(_REGISTRATION, "mutatingwebhookconfigurations"),
    Kind(_REGISTRATION, "mutatingadmissionpolicies"),
    Kind(_REGISTRATION, "mutatingadmissionpolicybindings"),
)
EVERYWHERE = ""


class Admission:
    def __init__(self, agenda: Agenda) -> None:
        self.policy_of_namespace: dict[str, str] = {}
        self.opted_in: set[str] = set()
        self._agenda = agenda
        self._changed: set[str] = set()

    def take_changed(self) -> set[str]:
        """The namespaces, or EVERYWHERE, since the last call."""
        changed, self._changed = self._changed, set()
        return changed

    def see(self, mutator: Json) -> None:
        self._note(mutator["metadata"].get("namespace", EVERYWHERE))

    def forget(self, key: str) -> None:
        self._note(key.rpartition("/")[0])

    def see_namespace(self, namespace: Json) -> None:
        metadata = namespace["metadata"]
        self.forget_namespace(metadata["name"])
        if (metadata.get("labels") or {}).get(PACK_LABEL) == "true":
            self.opted_in.add(metadata["name"])
        if policy := (metadata.get("annotations") or {}).get(POLICY_ANNOTATION):
            self.policy_of_namespace[metadata["name"]] = policy

    def forget_namespace(self, name: str) -> None:
        self.policy_of_namespace.pop(name, None)
        self.opted_in.discard(name)
        self._note(name)

    def _note(self, namespace: str) -> None:
        self._changed.add(namespace)
        self._agenda.woken.set()
