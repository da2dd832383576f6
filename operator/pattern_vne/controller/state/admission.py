"""Where admission may have changed its mind about a pod, and the policy that each namespace names."""

from pattern_vne.controller.state.agenda import Agenda
from pattern_vne.kube.gate import POLICY_ANNOTATION
from pattern_vne.kube.kinds import Kind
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
        if policy := (metadata.get("annotations") or {}).get(POLICY_ANNOTATION):
            self.policy_of_namespace[metadata["name"]] = policy

    def forget_namespace(self, name: str) -> None:
        self.policy_of_namespace.pop(name, None)
        self._note(name)

    def _note(self, namespace: str) -> None:
        self._changed.add(namespace)
        self._agenda.woken.set()
