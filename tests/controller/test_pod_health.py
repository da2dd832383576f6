import pytest

from pattern_vne.controller.pod_health import Ending, crash_of, ending_of, trouble_of
from pattern_vne.controller.revision import NEVER
from pattern_vne.kube.conditions import timestamp

TARGETED = {"conditions": [{"type": "DisruptionTarget", "status": "True", "reason": "TerminationByKubelet"}]}


def exited(code=1, reason="Error", began=100, ended=103):
    times = {"startedAt": timestamp(began), "finishedAt": timestamp(ended)}
    return {"terminated": {"exitCode": code, "reason": reason, **times}}


def main(state, last=None, restarts=0):
    return {"containerStatuses": [{"name": "main", "state": state, "lastState": last or {}, "restartCount": restarts}]}


def pod(status, policy="Always", **spec):
    return {
        "metadata": {},
        "spec": {"restartPolicy": policy, "containers": [{"name": "main"}], **spec},
        "status": status,
    }


ENDINGS = {
    "it runs": ("Always", {"phase": "Running"}, None),
    "a job succeeds": ("Never", {"phase": "Succeeded"}, Ending.DONE),
    "a job fails": ("Never", {"phase": "Failed", **main(exited())}, Ending.DONE),
    "its deadline passes": ("Always", {"phase": "Failed", "reason": "DeadlineExceeded"}, Ending.DONE),
    "its container may not restart": ("Always", {"phase": "Succeeded"}, Ending.CRASHED),
    "it passes its own storage limit": ("Never", {"phase": "Failed", "reason": "Evicted"}, Ending.CRASHED),
    "its node is under pressure": ("Always", {"phase": "Failed", "reason": "Evicted", **TARGETED}, Ending.DISRUPTED),
    "its node reboots": ("Never", {"phase": "Failed", "reason": "Terminated", **TARGETED}, Ending.DISRUPTED),
    "and it exits cleanly": ("Never", {"phase": "Succeeded", **TARGETED}, Ending.DISRUPTED),
    "it arrives as its node goes down": ("Always", {"phase": "Failed", "reason": "NodeShutdown"}, Ending.DISRUPTED),
    "its node loses power": (
        "Never",
        {"phase": "Failed", **main(exited(137, "ContainerStatusUnknown"))},
        Ending.DISRUPTED,
    ),
    "the kubelet has no room": ("Never", {"phase": "Failed", "reason": "OutOfcpu"}, Ending.REFUSED),
    "the kubelet is under pressure already": (
        "Always",
        {
            "phase": "Failed",
            "reason": "Evicted",
            "message": "Pod was rejected: The node had condition: [DiskPressure].",
        },
        Ending.REFUSED,
    ),
}


@pytest.mark.parametrize(("policy", "status", "ending"), ENDINGS.values(), ids=ENDINGS)
def test_whose_doing_a_pods_end_was(policy, status, ending):
    assert ending_of(pod(status, policy)) is ending


BACKING_OFF, RUNNING = {"waiting": {"reason": "CrashLoopBackOff"}}, {"running": {"startedAt": timestamp(200)}}
CRASHES = {
    "it waits for its next start": (main(BACKING_OFF, exited(), 1), NEVER),
    "it has just ended again": (main(exited(), exited(), 1), NEVER),
    "it runs for a moment": (main(RUNNING, exited(), 2), 220),
    "it lasts a minute each time": (main(RUNNING, exited(ended=160), 2), 320),
    "it has been restarted once": (main(RUNNING, exited(), 1), None),
    "it ran for an hour before": (main(RUNNING, exited(ended=3700), 5), None),
    "its node rebooted": (main(RUNNING, exited(255, "Unknown"), 5), None),
    "it has ended for the first time": (main(exited()), None),
}


@pytest.mark.parametrize(("status", "until"), CRASHES.values(), ids=CRASHES)
def test_a_crash_loop_reads_the_same_in_each_of_its_states(status, until):
    expected = until and ("container main keeps ending, last with exit code 1", until)
    assert crash_of(pod(status)) == expected


def test_running_out_of_memory_is_named():
    assert "exit code 137 (OOMKilled)" in crash_of(pod(main(BACKING_OFF, exited(137, "OOMKilled"), 3))).message
    assert trouble_of(main(exited(137, "OOMKilled"))) == "container main ended with exit code 137 (OOMKilled)"


@pytest.mark.parametrize(("code", "is_crash"), [(0, False), (2, True)])
def test_an_init_container_that_has_succeeded_at_last_is_no_crash(code, is_crash):
    status = {"initContainerStatuses": [{"name": "init", "state": exited(code), "restartCount": 3}]}
    assert bool(crash_of(pod(status, initContainers=[{"name": "init"}]))) is is_crash
