"""The descheduler's turn: HighNodeUtilization, pass after pass, with the scheduler on MostAllocated."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from benchmarks.company.recorder import recording
from benchmarks.company.start import Company, spread_cluster
from benchmarks.company.tally import Reading
from benchmarks.descheduler.program import descheduler, run_pass
from benchmarks.testbed import most_allocated_scheduler, plain_pod
from hack.admin import eventually
from hack.installation import Installation
from pattern_vne.kube.kinds import PODS

_EVICTOR = {"nodeFit": True, "podProtections": {"defaultDisabled": ["PodsWithLocalStorage", "SystemCriticalPods"]}}


@dataclass(frozen=True)
class Setting:
    cpu: int = 100
    memory: int = 100
    pods: int = 100
    """It empties the nodes that are within all three percentages, unless all nodes are."""
    limit: int = 0
    """The most evictions in a pass, or 0 for any number."""
    weight: int = 1
    """Of MostAllocated among the scheduler's scores. At 1, the scheduler's wish to spread replicas often wins."""

    def __str__(self) -> str:
        return ",".join(f"{name}={value}" for name, value in vars(self).items() if value != getattr(Setting, name))


BEST = (
    # About a node in each pass. It is the steadiest, as it depends least on how the pods happened to be spread.
    Setting(cpu=70, pods=75, limit=30, weight=100),
    # All at once, the nodes with the fewest pods. With luck, these take the fewest evictions.
    Setting(pods=68, weight=100),
    Setting(pods=66, weight=100),
)


def run_descheduler(company: Company, setting: Setting, most_passes: int) -> list[Reading]:
    """The reading after each pass. It ends at one that evicts nothing."""
    program = descheduler()
    strategy = {"thresholds": {"cpu": setting.cpu, "memory": setting.memory, "pods": setting.pods}}
    limits = {"maxNoOfPodsToEvictTotal": setting.limit} if setting.limit else {}
    readings: list[Reading] = []
    with spread_cluster(company) as installation, _packing(installation, setting), recording(installation) as recorder:
        for _ in range(most_passes):
            before = recorder.read().evictions
            run_pass(program, installation.cluster, _EVICTOR, strategy, limits)
            recorder.settle()  # or budgets would refuse the next pass
            readings.append(recorder.read())
            if readings[-1].evictions == before:
                break
    return readings


@contextmanager
def _packing(installation: Installation, setting: Setting) -> Iterator[None]:
    """The cluster's scheduler gives way to one of the same name that fills nodes."""
    cluster, admin, probe = installation.cluster, installation.admin, PODS.path("default", "probe")
    cluster.forget("kube-scheduler")
    with most_allocated_scheduler(cluster, ["cpu", "memory"], "default-scheduler", setting.weight):
        # The time that it takes to start must not count as the descheduler's downtime.
        admin.create(PODS.path("default"), plain_pod("probe", 0))
        eventually(lambda: admin.call("GET", probe)["spec"].get("nodeName"), "the new scheduler")
        admin.delete(f"{probe}?gracePeriodSeconds=0")
        yield
