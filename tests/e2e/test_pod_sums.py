"""Our sum of a pod's requests is that of `PodRequests`, which kube-scheduler calls."""

import random

from hack.pod_requests import pod_requests
from pattern_vne.model.pod import parse_pod
from pattern_vne.model.resources import shape_of

AMOUNTS = {
    "cpu": ["0", "10m", "250m", "1", "1.5", "7"],
    "memory": ["0", "100M", "64Mi", "1.5Gi", "3e9"],
    "hugepages-2Mi": ["2Mi", "64Mi"],
    "ephemeral-storage": ["1G", "10Gi"],
    "example.com/gpu": ["1", "4"],
}
POD_LEVEL = ("cpu", "memory", "hugepages-2Mi")


def some(rng, **fields):
    return {name: value for name, value in fields.items() if rng.random() < 0.5}


def amounts(rng, names=tuple(AMOUNTS)):
    """Never empty, as the API server stores no empty map."""
    return {name: rng.choice(AMOUNTS[name]) for name in rng.sample(names, rng.randint(1, len(names)))}


def held(rng):
    return some(rng, allocatedResources=amounts(rng), resources=some(rng, requests=amounts(rng)))


def random_pod(rng):
    def container(name, **more):
        return {"name": name, "resources": {"requests": amounts(rng)} if rng.random() < 0.9 else {}, **more}

    def statuses(containers):
        return [{"name": each["name"], **held(rng)} for each in containers if rng.random() < 0.8]

    main = [container(f"main-{at}") for at in range(rng.randint(1, 3))]
    init = [container(f"init-{at}", **some(rng, restartPolicy="Always")) for at in range(rng.randint(0, 3))]
    resize = {"type": "PodResizePending", "status": "True", "reason": rng.choice(["Infeasible", "Deferred"])}
    status = {"containerStatuses": statuses(main), "initContainerStatuses": statuses(init), **held(rng)}
    more = some(rng, overhead=amounts(rng, ("cpu", "memory")), resources={"requests": amounts(rng, POD_LEVEL)})
    return {
        "spec": {"containers": main, "initContainers": init, **more},
        "status": status | some(rng, conditions=[resize]) if rng.random() < 0.8 else {},
    }


def test_random_pods_are_counted_as_the_scheduler_counts_them():
    rng = random.Random(0)
    pods = [random_pod(rng) for _ in range(3000)]

    for pod, theirs in zip(pods, pod_requests(pods), strict=True):
        assert parse_pod(pod).demand == shape_of({**theirs, "pods": 1}), pod
