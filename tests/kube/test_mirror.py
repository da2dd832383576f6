"""A mirror against a scripted API server, for what the Lease would show first on a real one."""

import asyncio

import pytest

from pattern_vne.kube import mirror as mirroring
from pattern_vne.kube.errors import ApiError, Rewound
from pattern_vne.kube.mirror import Mirror


class Scripted:
    """Each state is the cluster's version and each object's, or an error. A watch ends by moving to the next."""

    def __init__(self, *states, watch_error=None):
        self.states, self.watch_error, self.is_done = list(states), watch_error, asyncio.Event()

    async def send_once(self, *_, **__):
        if isinstance(self.states[0], ApiError):
            raise self.states.pop(0)
        version, objects = self.states[0]
        items = [{"metadata": {"name": name, "resourceVersion": str(each)}} for name, each in objects.items()]
        return {"metadata": {"resourceVersion": str(version)}, "items": items}

    async def pages(self, *_, **__):
        yield await self.send_once()

    async def watch(self, *_):
        yield []
        if len(self.states) == 1:
            self.is_done.set()
            await asyncio.Event().wait()
        self.states.pop(0)
        if self.watch_error:
            raise self.watch_error


def play(api, run=Mirror.run, **options):
    """What the owner is told."""
    told = []

    def see(each):
        told.append("{name}@{resourceVersion}".format(**each["metadata"]))

    async def main():
        mirror = Mirror(api, "/things", see, lambda key: told.append(f"-{key}"), **options)
        running = asyncio.create_task(run(mirror))
        await asyncio.wait([running, asyncio.create_task(api.is_done.wait())], return_when=asyncio.FIRST_COMPLETED)
        if running.done():
            running.result()

    asyncio.run(main())
    return told


RESTORES = {
    "the cluster's version goes back": ((5, {"a": 4}), None),
    "it was bumped, and only the object's does": ((1000, {"a": 4}), ApiError(410, "Expired", "compacted")),
}


@pytest.mark.parametrize(("restored", "watch_error"), RESTORES.values(), ids=RESTORES)
def test_a_restore_is_raised_or_for_a_stateless_owner_listed_again(restored, watch_error):
    states = (9, {"a": 8, "b": 9}), restored

    with pytest.raises(Rewound):
        play(Scripted(*states, watch_error=watch_error))
    assert play(Scripted(*states, watch_error=watch_error), Mirror.run_stateless) == ["a@8", "b@9", "a@4", "-b"]


@pytest.mark.parametrize(("gone_after", "told"), [(30, ["a@1"]), (-1, ["a@1", "-a", "a@1"])])
def test_an_optional_kind_is_emptied_only_by_a_refusal_that_lasts(monkeypatch, gone_after, told):
    monkeypatch.setattr(mirroring, "_GONE_AFTER", gone_after)
    api = Scripted((1, {"a": 1}), ApiError(403, "Unauthorized", "no"), (2, {"a": 1}))

    assert play(api, optional=True) == told
