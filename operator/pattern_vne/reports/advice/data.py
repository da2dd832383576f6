"""The advice as JSON."""

from dataclasses import asdict

from pattern_vne.model.resources import Json
from pattern_vne.repacking.advice.figures import Figures
from pattern_vne.reports.advice.wording import Told


def advice_data(told: Told) -> Json:
    repacking, rent = told.advice.repacking, told.advice.rent
    data: Json = {
        "version": 1,
        "summary": told.summary,
        "notes": [*told.details, *told.why, *told.notes],
        "pods": {
            "total": repacking.pods,
            "staying": len(repacking.staying),
            "waiting": told.advice.counts["waiting"],
            "withoutRequests": told.advice.counts["unsized"],
        },
        "nodes": asdict(repacking.nodes),
        "capacity": _rounded(repacking.capacity),
        **({"cost": _rounded(repacking.cost)} if repacking.cost else {}),
        "moves": [
            {
                "pod": move.pod,
                "from": move.source,
                "to": move.target,
                "empties": step.node,
                "single": move.is_single,
                "surge": move.surges,
            }
            for step in repacking.steps
            for move in step.moves
        ],
        "held": [{"node": hold.node, "pod": hold.pod, "reason": f"it {hold.reason}"} for hold in repacking.holds],
        "staying": [{"pod": each.key, "node": each.node, "reason": f"it {each.stays}"} for each in repacking.staying],
    }
    if rent:
        data["rent"] = {
            "summary": told.rent,
            "perHour": round(rent.per_hour, 9),
            "bound": round(min(rent.bound, rent.per_hour), 9),
            "today": repacking.pool_cost and round(repacking.pool_cost, 9),
            "machines": [
                {"type": each.type, **({"zone": each.zone} if each.zone else {}), "pods": list(each.pods)}
                for each in rent.machines
            ],
            "leftOut": rent.unhoused,
        }
    return data


def _rounded(figures: Figures[float]) -> dict[str, float]:
    return {name: round(value, 9) for name, value in asdict(figures).items()}
