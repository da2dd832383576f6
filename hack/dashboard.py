"""The Grafana dashboard. Each row answers one question.

Gauges are reduced with `max`, which drops the replica's labels: a line goes on unbroken when the leader changes.
"""

from grafana_foundation_sdk.builders import bargauge, common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models

Panel = stat.Panel | bargauge.Panel | timeseries.Panel

_SOURCE = models.DataSourceRef(type_val="prometheus", uid="${datasource}")
_SHARE = "percentunit"
_NOT_PODS = 'resource!="pods"'


def _series(name: str, *matchers: str) -> str:
    selector = ", ".join(('policy=~"$policy"', *matchers))
    return f"patternvne_{name}{{{selector}}}"


def _gauge(name: str, *labels: str, where: tuple[str, ...] = ()) -> str:
    return f"max by ({', '.join(('policy', *labels))}) ({_series(name, *where)})"


def _rate(name: str, by: str) -> str:
    return f"sum by ({by}) (rate({_series(name)}[$__rate_interval]))"


def _colours(base: str, **above: float) -> dashboard.ThresholdsConfig:
    steps = [models.Threshold(None, base), *(models.Threshold(value, colour) for colour, value in above.items())]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps)


def _fill(panel: Panel, title: str, meaning: str, unit: str, width: int, queries: dict[str, str]) -> None:
    """`queries` is by legend."""
    panel.title(title).description(meaning).datasource(_SOURCE).unit(unit).min(0).span(width).height(7)
    if unit == _SHARE:
        panel.max(1)
    for index, (legend, expression) in enumerate(queries.items()):
        query = prometheus.Dataquery().expr(expression).legend_format(legend).ref_id(chr(ord("A") + index))
        panel.with_target(query.range() if isinstance(panel, timeseries.Panel) else query.instant())


def _latest() -> common.ReduceDataOptions:
    return common.ReduceDataOptions().calcs(["lastNotNull"])


def _number(title: str, meaning: str, unit: str, queries: dict[str, str], base: str = "blue", **above: float) -> Panel:
    panel = stat.Panel().reduce_options(_latest()).thresholds(_colours(base, **above))
    _fill(panel.graph_mode(styles.BigValueGraphMode.NONE), title, meaning, unit, 4, queries)
    return panel


def _bars(title: str, meaning: str, queries: dict[str, str], base: str = "blue", **above: float) -> Panel:
    panel = bargauge.Panel().reduce_options(_latest()).thresholds(_colours(base, **above))
    panel.orientation(styles.VizOrientation.HORIZONTAL).display_mode(styles.BarGaugeDisplayMode.BASIC)
    _fill(panel, title, meaning, _SHARE, 8, queries)
    return panel


def _lines(title: str, meaning: str, unit: str, width: int, queries: dict[str, str], empty: str = "No data") -> Panel:
    legend = common.VizLegendOptions().show_legend(True).display_mode(styles.LegendDisplayMode.LIST)
    panel = timeseries.Panel().legend(legend.placement(styles.LegendPlacement.BOTTOM)).no_value(empty)
    _fill(panel, title, meaning, unit, width, queries)
    return panel


def _fullness() -> list[Panel]:
    used = {"{{policy}} {{resource}}": _gauge("utilization_ratio", "resource")}
    packed = {"{{policy}} nodes in use (U)": _gauge("weighted_utilization_ratio")}
    nodes = {"{{policy}} in use": _gauge("nodes_in_use"), "{{policy}} in the pool": _gauge("nodes")}
    return [
        _bars("Allocated now", "What every pod asks for, as a share of the pool.", used),
        _number("Nodes", "A node is in use while it holds a VM.", "none", nodes),
        _lines("Allocated", "U is how tightly the nodes in use are packed.", _SHARE, 12, used | packed),
    ]


def _stranding() -> list[Panel]:
    stranded = {"{{policy}} {{resource}}": _gauge("stranded_ratio", "resource", where=(_NOT_PODS,))}
    meaning = "The share of the pool that is free on nodes where no pattern fits any more."
    return [
        _bars("Stranded now", meaning, stranded, "green", orange=0.1, red=0.2),
        _lines("Stranded", meaning, _SHARE, 16, stranded),
    ]


def _waiting() -> list[Panel]:
    phases = {"{{phase}}": f"sum by (phase) ({_gauge('requests', 'phase')}) > 0"}
    reasons = {"{{reason}}": f"sum by (reason) ({_gauge('waiting_requests', 'reason')}) > 0"}
    refusals = {"{{reason}}": f"60 * {_rate('refusals_total', 'reason')} > 0"}
    longest, held = {"{{policy}}": _gauge("longest_wait_seconds")}, {"{{policy}}": _gauge("nodes_held")}
    return [
        _number("Longest wait", "`kubectl get vnr -A` names the requests.", "s", longest, "green", orange=1800),
        _number("Nodes held", "Closed to later requests, for one that has waited past holdRoomAfter.", "none", held),
        _lines("Waiting, by reason", "`vne explain` says what would let one in.", "none", 16, reasons, "Nobody waits"),
        _lines("Requests, by phase", "Every request that exists.", "none", 12, phases, "No requests"),
        _lines("Refusals a minute", "Requests that began to wait or were rejected.", "none", 12, refusals, "None"),
    ]


def _ordinary_pods() -> list[Panel]:
    rate = _rate("steered_pods_total", "outcome")
    overruled, nominated = (
        f"sum(rate({_series('steered_pods_total', matcher)}[$__rate_interval]))"
        for matcher in ('outcome="overruled"', 'outcome!="passed"')
    )
    outcomes, share = {"{{outcome}}": f"60 * {rate}"}, {"overruled": f"{overruled} / clamp_min({nominated}, 1e-9)"}
    gated, longest = {"pods": "max(patternvne_gated_pods)"}, {"wait": "max(patternvne_longest_gated_seconds)"}
    passed, absent = "Passed pods were left to kube-scheduler: `vne explain pod/NAME` says why.", "No pod is packed"
    return [
        _number("Pods at our gate", "In all policies.", "none", gated),
        _number("Longest at our gate", "Over 5 s only in a burst.", "s", longest, "green", orange=5, red=60),
        _lines("Pods a minute, by outcome", passed, "none", 8, outcomes, absent),
        _lines("Share overruled", "Of the pods that we chose a node for.", _SHARE, 8, share, absent),
    ]


def _repacking() -> list[Panel]:
    nodes = {"{{policy}} in use": _gauge("nodes_occupied"), "{{policy}} needed": _gauge("nodes_needed")}
    blocked = {"{{policy}} {{cause}}": _gauge("nodes_blocked", "cause")}
    moves = {
        "{{outcome}}": f"3600 * {_rate('moves_total', 'outcome')}",
        "{{policy}} nodes refilled": f"3600 * {_rate('refilled_nodes_total', 'policy')}",
        "{{policy}} preempted": f"3600 * {_rate('preempted_pods_total', 'policy')}",
    }
    releasable = {"{{policy}} {{field}}": _gauge("nodes_releasable", "field")}
    under_way = {"{{policy}}": _gauge("moves_under_way")}
    freed = {"{{policy}}": f"3600 * {_rate('freed_nodes_total', 'policy')}"}
    off, by_field = "Repacking is off", "Held nodes, by the field of `spec.repack` that would release them."
    outcomes = "A harmed replacement was late, or landed elsewhere. A withdrawn stand-in left its old pod untouched."
    return [
        _lines("Nodes in use, and needed", "As of the last round. The gap can be freed.", "none", 8, nodes, off),
        _lines("What blocks more", "`vne nodes` names the pods and the reasons.", "none", 8, blocked, off),
        _lines("What would release more", by_field, "none", 8, releasable, off),
        _lines("Moves under way", "`vne nodes` names the pods.", "none", 8, under_way, off),
        _lines("Moves an hour", outcomes, "none", 8, moves, off),
        _lines("Nodes freed an hour", "Each is your autoscaler's to remove.", "none", 8, freed, off),
    ]


def _plan() -> list[Panel]:
    age, gap = {"{{policy}}": _gauge("plan_age_seconds")}, {"{{policy}}": _gauge("plan_gap_ratio")}
    drift = {"{{policy}}": _gauge("plan_drift_ratio")}
    steps = {"{{step}}": f"60 * {_rate('placements_total', 'step')}"}
    schemes = {"{{policy}} {{scheme}}": _gauge("scheme_nodes", "scheme")}
    return [
        _number("Plan age", "The CronJob plans every hour.", "s", age, "green", orange=3 * 3600),
        _number("Plan gap", "How far the plan's quotas fall short of the LP bound.", _SHARE, gap),
        _lines("Drift", "The share of the VMs asked for that the plan's mix misses.", _SHARE, 16, drift, "No plan"),
        _lines("VMs placed a minute", "Much borrowing means that demand has left the plan.", "none", 12, steps),
        _lines("Nodes, by scheme", "The nodes labelled with each scheme.", "none", 12, schemes, "No node has one"),
    ]


def _links() -> list[Panel]:
    busiest = {"{{from}} – {{to}}": f"topk(8, {_gauge('link_utilization_ratio', 'from', 'to')})"}
    meaning = "Reserved ÷ capacity on the busiest fabric links. It is not measured traffic."
    return [
        _bars("Busiest links now", meaning, busiest, "green", orange=0.75, red=0.9),
        _lines("Busiest links", meaning, _SHARE, 16, busiest, "No fabric is configured"),
    ]


def _operator() -> list[Panel]:
    replicas = {"leading": "sum(patternvne_leader)", "standing by": "sum(1 - patternvne_leader)"}
    ready = {"{{policy}}": _gauge("policy_ready")}
    decisions = {
        f"p{percentile}": f"histogram_quantile({percentile / 100}, {_rate('decision_seconds_bucket', 'le')})"
        for percentile in (50, 99)
    }
    writes = {"{{method}}": "sum by (method) (rate(patternvne_api_writes_total[$__rate_interval]))"}
    return [
        _number("Replicas", "One should lead.", "none", replicas, "red", green=1),
        _number("Policy ready", "`kubectl get ppol -o wide` names the problem.", "bool_yes_no", ready, "red", green=1),
        _lines("Time to decide", "For one request.", "s", 8, decisions),
        _lines("API writes", "Dry runs included.", "reqps", 8, writes),
    ]


def dashboard_json() -> str:
    policy = dashboard.QueryVariable("policy").label("Policy").datasource(_SOURCE)
    policy.query("label_values(patternvne_policy_ready, policy)").refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
    # `.*` also matches the empty policy of requests that name one that does not exist.
    policy.multi(True).include_all(True).all_value(".*").current(models.VariableOption(text="All", value="$__all"))
    board = dashboard.Dashboard("pattern-vne").uid("pattern-vne").tags(["kubernetes", "pattern-vne"])
    board.time("now-6h", "now").refresh("1m").tooltip(models.DashboardCursorSync.CROSSHAIR)
    board.variables([dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"), policy])
    rows = {
        "How full are we?": _fullness(),
        "What is stranded?": _stranding(),
        "Who waits, and why?": _waiting(),
        "Are ordinary pods packed?": _ordinary_pods(),
        "Does the cluster stay packed?": _repacking(),
        "Does the plan still match demand?": _plan(),
        "Which links are hot?": _links(),
        "Is the operator well?": _operator(),
    }
    for row, (question, panels) in enumerate(rows.items(), 1):
        board.with_row(dashboard.Row(question).id(10 * row))
        for index, panel in enumerate(panels, 1):
            board.with_panel(panel.id(10 * row + index))
    return JSONEncoder(sort_keys=True, indent=2, ensure_ascii=False).encode(board.build()) + "\n"
