"""A comparison as `-o json` prints it. Within a version, fields are only ever added."""

from pattern_vne.model.resources import Json
from pattern_vne.reports.verdict import judge, measure_of
from pattern_vne.simulation.comparison import Comparison, Run
from pattern_vne.simulation.today import Today

REPORT_VERSION = 1


def comparison_data(comparison: Comparison) -> Json:
    """It holds no time and no file name, so that two runs can be compared as text."""
    stream = comparison.stream
    return {
        "version": REPORT_VERSION,
        "summary": judge(comparison).text,
        "measure": measure_of(comparison),
        "admission": comparison.policy.admission.value,
        "nodes": comparison.nodes,
        "requests": len(stream.arrivals),
        "vms": stream.vms,
        "skippedRequests": comparison.skipped,
        "neverFit": len(comparison.never_fit),
        "sizes": [
            {"name": size.name, "vms": size.vms, "from": round(size.smallest, 6), "to": round(size.largest, 6)}
            for size in stream.sizes
        ],
        "today": comparison.today and _today_data(comparison.today),
        "strategies": [_run_data(run) for run in comparison.runs],
        "notes": comparison.notes,
    }


def _today_data(today: Today) -> Json:
    return {
        "pods": today.pods,
        "utilization": round(today.utilization, 6),
        "nodesInUse": today.nodes_in_use,
        "capacityInUse": round(today.capacity_in_use, 6),
    }


def _run_data(run: Run) -> Json:
    return {
        "name": run.strategy,
        "headroom": run.headroom,
        "accepted": run.accepted,
        "acceptanceBySize": {size: round(share, 6) for size, share in run.acceptance_by_size.items()},
        "utilization": round(run.utilization, 6),
        "utilizationByResource": {name: round(share, 6) for name, share in run.replay.utilization.items()},
        "stranded": {name: round(share, 6) for name, share in run.stranded.items()},
        "nodesInUse": run.replay.nodes_in_use,
        "nodesNeeded": run.nodes_needed,
        "capacityInUse": round(run.replay.capacity_in_use, 6),
        "refusedRequests": len(run.replay.refusals),
        "refusalsByReason": run.refusals_by_reason,
        "links": [
            {"from": link.source, "to": link.target, "bandwidth": link.capacity, "peak": link.used}
            for link in run.replay.links
        ],
    }
