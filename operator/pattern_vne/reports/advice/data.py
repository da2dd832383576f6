"""The advice as JSON."""

from dataclasses import asdict

from pattern_vne.model.resources import Json
from pattern_vne.repacking.advice.figures import Figures
from pattern_vne.repacking.advice.options import REPACKS
from pattern_vne.repacking.renting.chooser import Machine
from pattern_vne.reports.advice.commands import option_commands, setup_commands
from pattern_vne.reports.advice.wording import Told, on_given_rules


def advice_data(told: Told) -> Json:
    advice = told.advice
    repacking, rent, bill = advice.repacking, advice.rent, advice.bill
    data: Json = {
        "version": 1,
        "summary": told.summary,
        "notes": [*on_given_rules(advice), *advice.pricing.sources, *told.notes],
        "currency": advice.pricing.currency if bill.prices or rent else None,
        "bill": _price(bill.per_hour),
        "idle": sorted(bill.idle),
        "options": [
            {
                "name": name,
                "repack": REPACKS[name],
                "nodes": len(option.nodes),
                "perHour": _price(option.per_hour),
                "moves": len(option.outcome.moves),
                "survivesNodeLoss": not option.weak_node,
                "commands": [*setup_commands(advice), *option_commands(advice, name, told.policy_file)],
            }
            for name, option in advice.options.items()
            if name in REPACKS
        ],
        "pods": {
            "total": repacking.pods,
            "staying": len(repacking.staying),
            "waiting": advice.counts["waiting"],
            "withoutRequests": advice.counts["unsized"],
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
            "today": _price(rent.today),
            "machines": [_machine(each) for each in rent.machines],
            "leftOut": rent.unhoused,
            "kept": [{"node": name, "reason": f"it {reason}"} for name, reason in rent.kept.items()],
        }
    return data


def _machine(machine: Machine) -> Json:
    place = {"zone": machine.zone, "pool": machine.offer.pool}
    return {"type": machine.type, **{key: name for key, name in place.items() if name}, "pods": list(machine.pods)}


def _price(amount: float | None) -> float | None:
    return None if amount is None else round(amount, 9)


def _rounded(figures: Figures[float]) -> dict[str, float]:
    return {name: round(value, 9) for name, value in asdict(figures).items()}
