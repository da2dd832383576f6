"""A cluster in memory, whose controllers, scheduler and kubelets take their time, and a leader that moves its pods.

The leader's state, its search, its steering, `next_steps` and the settling of stand-ins are the real ones.
"""

import itertools
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial

from pattern_vne.controller.disruption import progress as actions
from pattern_vne.controller.disruption.obstacles import obstacles_in
from pattern_vne.controller.disruption.progress import Progress, Reply, Seen, Trial
from pattern_vne.controller.disruption.record import read_record
from pattern_vne.controller.disruption.steps import next_steps
from pattern_vne.controller.state.state import State
from pattern_vne.controller.steering.choice import choose
from pattern_vne.kube.conditions import timestamp
from pattern_vne.model.candidates import Candidates
from pattern_vne.model.eviction import Stay
from pattern_vne.model.pod import parse_pod
from pattern_vne.model.settlement import Fate, settlement_of
from pattern_vne.model.stand_in import StandIn
from pattern_vne.repacking.rounds.answering import answer
from pattern_vne.repacking.rounds.command import Command, link_moves
from pattern_vne.repacking.rounds.messages import Question
from tests.controller.objects import metadata
from tests.repacking import clusters

START = 1_800_000_000.0
OPTED_IN = {"metadata": {"name": "shop", "labels": {"patternvne.io/pack": "true"}}}


@dataclass
class App:
    replicas: int
    kind: str = "ReplicaSet"
    cpu: int = 2
    min_ready: int = 0
    budget: int | None = None
    """Its maxUnavailable."""
    starts_in: float = 2
    ends_in: float = 3
    traits: dict = field(default_factory=dict)
    deployment: "Deployment | None" = None


@dataclass
class Deployment:
    """Its ReplicaSets are the apps that name it, and the last is the current one."""

    name: str
    replicas: int
    strategy: dict = field(default_factory=dict)


@dataclass
class ModelPod:
    app: str
    name: str
    uid: str
    created: float
    node: str | None = None
    nominated: str | None = None
    ready_at: float = float("inf")
    ends_at: float | None = None
    is_marked: bool = False
    stand_in: StandIn | None = None
    cost: int = 0


def _owned_by(deployment):
    return {"kind": "Deployment", "name": deployment.name, "uid": deployment.name, "controller": True}


class ModelCluster:
    def __init__(self, nodes, **repack):
        self.now = START
        self.nodes = {each["metadata"]["name"]: each for each in nodes}
        self.apps, self.pods = {}, {}
        self.repack = {"enabled": True, "minAge": "0s", **repack}
        self.stored = {}
        self.refused_evictions, self.refused_replacements = set(), set()
        self.unlinkable, self.grown = set(), {}
        """Pods whose links fit nowhere else, and by workload the cores that a replacement would ask for."""
        self.overrule = {}
        """The node to which the scheduler sends a workload's next pod, whatever we name."""
        self.failures = {}
        """The reply to the next Save or Evict, and whether the call takes effect."""
        self.evictions, self.outcomes = [], Counter()
        self.before_eviction = lambda pod: None
        self.before_deletion = lambda pod: None
        """Of a stand-in, by us."""
        self.hindrance, self.is_room_wanted, self.has_gate = "", True, True
        self.refused_stand_ins, self.pod_quota = set(), float("inf")
        self.started = []
        """The stand-ins, each with when."""
        self._uids = itertools.count()
        self.restart()

    def restart(self):
        """As a new leader, which has only what the API server holds."""
        self.state, self._shown = State(), {}
        self.state.see_policy({"metadata": metadata("default"), "spec": {"repack": self.repack}})
        self.state.see_object("namespaces", OPTED_IN)
        self.state.inventory.has_gate = self.has_gate
        self.policy = self.state.pools.policies["default"].policy
        self.record, self.held, self._known_refusals = read_record(self.stored), {}, set()
        self.command, self.progress, self.finish, self._replies = None, Progress(), None, []
        self.show()

    # The cluster.

    def add(self, name, nodes, **options):
        self.apps[name] = App(len(nodes), **options)
        for index, node in enumerate(nodes):
            pod = self._make(name, f"{name}-{index}")
            pod.node, pod.created, pod.ready_at = node, self.now - 86400, self.now - 86400
        self.show()

    def deploy(self, name, nodes, strategy=None, **options):
        self.add(name, nodes, deployment=Deployment(f"{name}-deployment", len(nodes), strategy or {}), **options)

    def sets_of(self, deployment):
        return [name for name, app in self.apps.items() if app.deployment is deployment]

    def scale(self, name, replicas):
        (self.apps[name].deployment or self.apps[name]).replicas = replicas

    def roll_out(self, name):
        self.apps[f"{name.partition('.')[0]}.{next(self._uids)}"] = replace(self.apps[name], replicas=0)

    def delete(self, name):
        """The garbage collector takes all that a Deployment owns."""
        deployment = self.apps[name].deployment
        deployment.replicas = 0
        for pod in [each for each in self.pods.values() if self.apps[each.app].deployment is deployment]:
            self.end(pod.name)
        for each in self.sets_of(deployment):
            self.apps[each].replicas = 0

    def stand_ins(self):
        return [each for each in self.pods.values() if each.stand_in and each.ends_at is None]

    def serving(self, name):
        """The available pods of its Deployment, as a Service finds them."""
        sets = self.sets_of(self.apps[name].deployment) if self.apps[name].deployment else [name]
        pods = (each for each in self.pods.values() if each.app in sets and each.ends_at is None)
        return [each for each in pods if each.ready_at + self.apps[each.app].min_ready <= self.now]

    def _make(self, app, name):
        pod = self.pods[name] = ModelPod(app, name, f"uid-{next(self._uids)}", self.now)
        return pod

    def live(self, app):
        return [each for each in self.pods.values() if each.app == app and each.ends_at is None and not each.stand_in]

    def available(self, app):
        return [each for each in self.live(app) if each.ready_at + self.apps[app].min_ready <= self.now]

    def end(self, name):
        pod = self.pods[name]
        pod.ends_at = pod.ends_at or self.now + (self.apps[pod.app].ends_in if pod.node else 0)

    def used(self, node):
        return sum(self.apps[each.app].cpu for each in self.pods.values() if each.node == node)

    def _has_room(self, pod, node):
        cores = int(self.nodes[node]["status"]["allocatable"]["cpu"]) if node in self.nodes else 0
        return self.used(node) + self.apps[pod.app].cpu <= cores

    def _control(self):
        self.pods = {name: each for name, each in self.pods.items() if each.ends_at is None or self.now < each.ends_at}
        for deployment in self._deployments():
            self._roll(deployment)
        for name, app in self.apps.items():
            for surplus in sorted(self.live(name), key=self._worth_keeping)[app.replicas :]:
                self.end(surplus.name)
            if app.kind == "ReplicaSet":
                for _ in range(app.replicas - len(self.live(name))):
                    self._make(name, f"{name}-new{next(self._uids):04}")
                continue
            for ordinal in (f"{name}-{index}" for index in range(app.replicas)):
                if ordinal not in self.pods:
                    self._make(name, ordinal)
                if self.pods[ordinal] not in self.available(name):
                    break

    def _deployments(self):
        return {app.deployment.name: app.deployment for app in self.apps.values() if app.deployment}.values()

    def _roll(self, deployment):
        """One more pod at a time, and none fewer than it wants."""
        *earlier, current = self.sets_of(deployment)
        old = sum(self.apps[each].replicas for each in earlier)
        self.apps[current].replicas = min(deployment.replicas, max(deployment.replicas + 1 - old, 0))
        has_spare = sum(len(self.available(each)) for each in (*earlier, current)) > deployment.replicas
        for name in earlier:
            if self.apps[name].replicas and (has_spare or self.apps[name].replicas > len(self.available(name))):
                self.apps[name].replicas -= 1
                break

    def _worth_keeping(self, pod):
        """A ReplicaSet's order. Where that leaves a choice, we assume the worst: that it keeps the newest."""
        if not self.apps[pod.app].deployment:
            return pod.name
        return not pod.node, pod.ready_at > self.now, -pod.cost, -pod.created

    def _schedule(self):
        for pod in [each for each in self.pods.values() if not each.node and each.ends_at is None]:
            if pod.stand_in and pod.nominated is None:
                continue  # behind its own gate
            if pod.nominated is None and self.has_gate:
                choice = choose(self.state, f"shop/{pod.name}", pod.uid, parse_pod(self.manifest(pod)), "default")
                pod.nominated = None if choice.waits_for else choice.node or ""
                continue
            wanted = [self.overrule.pop(pod.app, None), pod.nominated, *sorted(self.nodes, key=self.used)]
            pod.node = next((each for each in wanted if each and self._has_room(pod, each)), None)
            pod.nominated = ""
            if pod.node:
                pod.ready_at = self.now + self.apps[pod.app].starts_in

    def manifest(self, pod):
        app = self.apps[pod.app]
        manifest = clusters.pod(pod.name, pod.node, app.cpu, app=pod.app, owner=app.kind, **app.traits)
        manifest["metadata"] |= {"uid": pod.uid, "creationTimestamp": timestamp(pod.created)}
        if app.kind == "StatefulSet":
            manifest["metadata"]["labels"]["statefulset.kubernetes.io/pod-name"] = pod.name
        if pod.ends_at is not None:
            manifest["metadata"]["deletionTimestamp"] = timestamp(pod.ends_at)
        if pod.is_marked:
            manifest["metadata"]["annotations"] = {"karpenter.sh/do-not-disrupt": "true"}
        if pod.stand_in:
            manifest["metadata"]["annotations"] = manifest["metadata"].get("annotations", {}) | pod.stand_in.annotation
            manifest["metadata"]["ownerReferences"] = [_owned_by(app.deployment)]
        ready = {"type": "Ready", "status": "False"}
        if pod.ready_at <= self.now:
            ready |= {"status": "True", "lastTransitionTime": timestamp(pod.ready_at)}
        return manifest | {"status": {"conditions": [ready], "nominatedNodeName": pod.nominated}}

    def manifests(self):
        yield from self.nodes.values()
        yield from map(self.manifest, self.pods.values())
        for name, app in self.apps.items():
            live, identity = self.live(name), {"name": name, "namespace": "shop", "uid": name}
            identity |= {"ownerReferences": [_owned_by(app.deployment)]} if app.deployment else {}
            ready = sum(each.ready_at <= self.now for each in live)
            status = {"replicas": len(live), "updatedReplicas": len(live)}
            status |= {"readyReplicas": ready, "availableReplicas": len(self.available(name))}
            spec = {"replicas": app.replicas, "minReadySeconds": app.min_ready}
            yield {"kind": app.kind, "metadata": identity, "spec": spec, "status": status}
            if app.budget is not None:
                healthy = ready + sum(each.app == name and each.ready_at <= self.now for each in self.stand_ins())
                status = {"expectedPods": app.replicas, "currentHealthy": healthy}
                status |= {"desiredHealthy": app.replicas - app.budget}
                status |= {"disruptionsAllowed": max(healthy - status["desiredHealthy"], 0)}
                yield clusters.budget(name, maxUnavailable=app.budget) | {"status": status}
        for deployment in self._deployments():
            sets = self.sets_of(deployment)
            status = {
                "replicas": sum(len(self.live(each)) for each in sets),
                "updatedReplicas": len(self.live(sets[-1])),
            }
            spec = {"replicas": deployment.replicas, "strategy": deployment.strategy}
            spec |= {"minReadySeconds": self.apps[sets[-1]].min_ready}
            identity = {"name": deployment.name, "namespace": "shop", "uid": deployment.name}
            yield {"kind": "Deployment", "metadata": identity, "spec": spec, "status": status}

    def show(self):
        """What has changed, as the watches would."""
        state, present = self.state, {(each["kind"], each["metadata"]["name"]): each for each in self.manifests()}
        receivers = {
            "Node": (state.see_node, lambda key: state.forget_node(key.removeprefix("shop/"))),
            "Pod": (state.see_pod, state.forget_pod),
            "PodDisruptionBudget": (state.see_budget, state.forget_budget),
        }
        for kind in ("Deployment", "ReplicaSet", "StatefulSet"):
            receivers[kind] = partial(state.see_workload, kind), partial(state.forget_workload, kind)
        for kind, name in sorted(self._shown.keys() - present.keys()):
            uid = self._shown[kind, name]["metadata"].get("uid", "")
            state.pods.book(uid, None)
            receivers[kind][1](f"shop/{name}")
        for key, manifest in present.items():
            if self._shown.get(key) != manifest:
                receivers[key[0]][0](manifest)
        self._shown = present

    # The leader.

    def candidates(self, policy, held):
        refused = dict.fromkeys(self._known_refusals, Stay.REFUSED)
        return Candidates(self.state.inventory, self.now, policy, held | refused)

    def plan(self):
        harmed = {uid: Stay.HARMED for uid in self.record.left_alone if self.record.is_left_alone(uid, self.now)}
        most = self.record.moves_left(self.policy.repack.max_moves_per_hour, self.now)
        candidates = self.candidates(self.policy, self.held | harmed)
        return answer(Question(candidates, frozenset(self.nodes), most, booked=self.state.pods.booked()))

    def command_for(self, *steps):
        """Each step is a list of pods with their sources and targets, and empties the source of its last."""
        hops = [[(f"shop/{pod}", source, target) for pod, source, target in step] for step in steps]
        return Command(link_moves(self.state.inventory, hops), [step[-1][1] for step in steps])

    def begin(self, command):
        self.command, self.progress, self.finish = command, Progress(), None
        self.state.moves.empty("default", command.empties)

    def tick(self, seconds=1):
        self.now += seconds
        self._control()
        self.show()
        self._schedule()
        self.show()
        self._settle()
        if self.command:
            self._look()

    def _settle(self):
        inventory = self.state.inventory
        for key, is_withdrawn in sorted(self.state.stand_ins.left_over().items()):
            pod = self.pods[key.removeprefix("shop/")]
            owner = self.apps[pod.app].deployment.name
            fate, surplus = settlement_of(inventory.pods[key], owner, inventory, self.now, is_withdrawn=is_withdrawn)
            if surplus:
                self.pods[surplus.name].cost = -1
            if fate is Fate.HAND_OVER:
                pod.stand_in = None
            elif fate is Fate.DELETE:
                self.before_deletion(pod)
                self.end(pod.name)
            self.show()

    def _look(self):
        for index, reply in self._replies:
            self.progress = self.progress.with_reply(index, reply)
        self._replies, policy = [], replace(self.policy, repack=replace(self.policy.repack, min_age=0))
        obstacles = partial(obstacles_in, self.state, policy, lambda pod, target: pod.name not in self.unlinkable)
        seen = Seen(self.candidates(policy, {}), obstacles, self.record, self.hindrance)
        seen = seen._replace(is_room_wanted=self.is_room_wanted, stand_ins=self.state.stand_ins.keys)
        for action in next_steps(self.command, self.progress, seen, self.now):
            self._carry_out(action)
        self.show()

    def _carry_out(self, action):
        match action:
            case actions.Remember(progress, record):
                self.progress, self.record = progress, record
            case actions.Try(index, pods):
                self._replies.append((index, Reply({each.uid: self._try(each) for each in pods})))
            case actions.Save(index):
                reply, takes_effect = self.failures.pop("Save", (Reply(), True))
                self.stored = self.record.stored() if takes_effect else self.stored
                self._replies.append((index, reply))
            case actions.Book(pod, node, replacement):
                self.state.moves.book(pod, node, replacement)
            case actions.StartStandIn(index, key, node, mark, trial):
                self.state.stand_ins.claim(key)
                self.state.moves.book_stand_in(key, node, trial.replacement)
                self._replies.append((index, self._start(key.removeprefix("shop/"), node, mark)))
            case actions.Evict(index, pod, stand_in):
                self._replies.append((index, self._evict(self.pods[pod.name], stand_in)))
            case actions.LetGo(key, is_withdrawn):
                self.state.moves.unbook_stand_in(key)
                self.state.stand_ins.give_up(key, is_withdrawn=is_withdrawn)
            case actions.Unbook(controller):
                self.state.moves.unbook(controller)
            case actions.Hold(controller, stay):
                self.held[controller] = stay
            case actions.Count(outcome):
                self.outcomes[outcome] += 1
            case actions.Finish():
                self.command, self.finish, self.stored = None, action, self.record.stored()
                self.state.moves.end("default")

    def _start(self, name, node, mark):
        """One that fails may have been made, and be left behind its gate."""
        if len(self.pods) >= self.pod_quota:
            return Reply(failure=Stay.OVER_QUOTA)
        reply, takes_effect = self.failures.pop("Start", (Reply(), True))
        if takes_effect:
            pod = self._make(mark.replica_set_uid, name)
            pod.stand_in, pod.nominated = mark, None if reply.failure else node
            self.started.append((self.now, name))
        return reply

    def _evict(self, pod, stand_in):
        reply, takes_effect = self.failures.pop("Evict", (Reply(), True))
        self.before_eviction(pod)
        if stand_in:
            self.state.moves.expect_surplus(pod.app, stand_in)
        if takes_effect:
            self.evictions.append((self.now, pod.name))
            self.end(pod.name)
        if stand_in and not reply.failure and self.failures.pop("HandOver", (None, True))[1]:
            if len(self.evictions) % 2:  # every other time, the ReplicaSet is quicker than we are
                self._control()
            self.pods[stand_in.removeprefix("shop/")].stand_in = None
        return reply

    def _try(self, info):
        pod = self.pods[info.name]
        if pod.uid in self.refused_evictions:
            self._known_refusals.add(pod.uid)
            return Trial(Stay.REFUSED)
        if pod.app in self.refused_replacements or len(self.pods) >= self.pod_quota:
            return Trial(Stay.OVER_QUOTA)
        replacement = self.manifest(pod)
        if pod.app in self.grown:
            replacement["spec"]["containers"][0]["resources"]["requests"]["cpu"] = str(self.grown[pod.app])
        plain = Trial(None if self.has_gate else Stay.NOT_GATED, pod.app, parse_pod(replacement))
        candidates = self.candidates(self.policy, {})
        if not candidates.may_surge(info):
            return plain
        if pod.app in self.refused_stand_ins:
            return Trial(Stay.NO_STAND_IN) if candidates.needs_surge(info) else plain
        template = {"metadata": {"generateName": f"{pod.app}-"}}
        return plain._replace(stay=None, stand_in=template, without_surge=plain.stay)

    def has_bookings(self):
        state = self.state
        if any(state.pods.booking(f"shop/{name}") for _, name in self.started):
            return True
        if state.stand_ins.keys - state.stand_ins.left_over().keys():
            return True
        pods = state.inventory.pods.values()
        return any(state.moves.booking_for(each.pod) or state.moves.hold_as_surplus("", each.pod) for each in pods)
