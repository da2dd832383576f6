"""What holds the nodes that a round cannot empty, and which fields of the policy would release them."""

from collections import defaultdict
from collections.abc import Sequence

from pattern_vne.model import releases
from pattern_vne.model.candidates import Candidates
from pattern_vne.repacking.rounds.messages import Blocker
from pattern_vne.repacking.search.blockers import FOR_HEADROOM, Hold
from pattern_vne.repacking.snapshot import Resident, Snapshot


def blockers_of(candidates: Candidates, snapshot: Snapshot, holds: Sequence[Hold]) -> list[Blocker]:
    """The commonest first."""
    staying = defaultdict[str, list[Resident]](list)
    for each in snapshot.pods:
        if each.stays and each.key in candidates.inventory.pods:
            staying[each.node].append(each)
    table, groups = releases.Releases(candidates), dict[object, Blocker]()
    for hold in holds:
        found = _for_staying(candidates, table, hold, staying[hold.node]) if hold.stays else _for_room(hold)
        group = found.reason, found.released_by
        known = groups.get(group)
        groups[group] = known._replace(nodes=known.nodes + 1) if known else found
    return sorted(groups.values(), key=lambda each: -each.nodes)


def _for_room(hold: Hold) -> Blocker:
    fields = [releases.PREFERENCES] * hold.is_preference + [releases.HEADROOM] * (hold.reason == FOR_HEADROOM)
    return Blocker(hold.reason, 1, hold.pod, stays=False, released_by=tuple(fields))


def _for_staying(candidates: Candidates, table: releases.Releases, hold: Hold, staying: list[Resident]) -> Blocker:
    """A field is named only if all the node's pods could then go. Otherwise the pod that could not is named."""
    blocker = Blocker(hold.reason, 1, hold.pod, stays=True)
    if hold.pod not in (each.key for each in staying):  # the search has found that it has nowhere to go
        return blocker
    fields = set[str]()
    for each in staying:
        needed = table.of(candidates.inventory.pods[each.key])
        if needed is None:
            return Blocker(str(each.stays), 1, each.key, stays=True)
        if needed and not fields:
            blocker = Blocker(str(each.stays), 1, each.key, stays=True)
        fields |= needed
    return blocker._replace(released_by=tuple(sorted(fields)))
