{{/* Generated from manifests/monitoring/alerts.yaml by `make docs`. */}}
{{- if .Values.monitoring.enabled }}
# All that follows `spec:` is a plain Prometheus rule file. `max by` keeps an alert going when the leader changes.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: pattern-vne
  namespace: {{ .Release.Namespace | quote }}
  labels: {{ merge (dict "app.kubernetes.io/name" "pattern-vne") .Values.monitoring.labels | toJson }}
spec:
  groups:
    - name: pattern-vne
      rules:
        - alert: PatternVneNoLeader
          expr: absent(patternvne_leader == 1)
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: No replica leads, so nothing is placed or repaired. Running VMs are unaffected.
            runbook: Run `kubectl -n {{ .Release.Namespace }} get pods` and read the pods' logs. If they are well, check the scrape.

        - alert: PatternVneNoStandby
          expr: count(patternvne_leader) < 2
          for: 30m
          labels: {severity: info}
          annotations:
            summary: Only one replica runs, so a failover has to wait for a new pod.
            runbook: Run `kubectl -n {{ .Release.Namespace }} describe pods` to see why the second does not start.

        - alert: PatternVnePolicyNotReady
          expr: max by (policy) (patternvne_policy_ready) == 0
          for: 10m
          labels: {severity: warning}
          annotations:
            summary: Policy {{`{{ $labels.policy }}`}} has a problem.
            runbook: Run `kubectl get ppol {{`{{ $labels.policy }}`}} -o wide`, whose message names it.

        - alert: PatternVneCannotStartPods
          expr: max by (policy, reason) (patternvne_waiting_requests{reason=~"ApiError|CannotBind"}) > 0
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: Requests under {{`{{ $labels.policy }}`}} cannot start their pods ({{`{{ $labels.reason }}`}}).
            runbook: Run `kubectl get vnr -A`, whose messages quote the API server or the scheduler.

        - alert: PatternVneLongWait
          expr: max by (policy) (patternvne_longest_wait_seconds{policy!=""}) > 30 * 60
          for: 5m
          labels: {severity: warning}
          annotations:
            summary: A request under {{`{{ $labels.policy }}`}} has waited for more than half an hour.
            runbook: Find it with `kubectl get vnr -A`. `vne explain NAME -n NAMESPACE` says what would let it in.

        - alert: PatternVneRoomStranded
          expr: |
            max by (policy, resource) (patternvne_stranded_ratio{resource!="pods"}) > 0.2
            and on (policy) patternvne_waiting_requests{reason="InsufficientResources"} > 0
          for: 1h
          labels: {severity: info}
          annotations:
            summary: Requests under {{`{{ $labels.policy }}`}} wait while over a fifth of its {{`{{ $labels.resource }}`}} is stranded.
            runbook: See which resource runs out first with `vne nodes {{`{{ $labels.policy }}`}}`, and add nodes that are rich in it.

        - alert: PatternVneNoPlan
          expr: |
            max by (policy) (patternvne_history_vms) > 0
            unless on (policy) patternvne_plan_age_seconds
          for: 3h
          labels: {severity: warning}
          annotations:
            summary: Policy {{`{{ $labels.policy }}`}} has history but no plan.
            runbook: Run `vne replan {{`{{ $labels.policy }}`}}` to see why, and check `kubectl -n {{ .Release.Namespace }} get cronjob,jobs`.

        - alert: PatternVnePlanStale
          expr: max by (policy) (patternvne_plan_age_seconds) > 3 * 3600
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: The plan of {{`{{ $labels.policy }}`}} is more than three hours old. Placing goes on by it.
            runbook: Run `kubectl -n {{ .Release.Namespace }} get cronjob,jobs` and read the last job's log.

        - alert: PatternVnePlanDrifted
          expr: max by (policy) (patternvne_plan_drift_ratio) > 0.25
          for: 2h
          labels: {severity: info}
          annotations:
            summary: Over a quarter of the demand on {{`{{ $labels.policy }}`}} does not match its plan.
            runbook: Run `vne replan {{`{{ $labels.policy }}`}}`. If it comes back, schedule the CronJob more often.

        - alert: PatternVneLinkHot
          expr: max by (policy, from, to) (patternvne_link_utilization_ratio) > 0.9
          for: 15m
          labels: {severity: warning}
          annotations:
            summary: Over 90% of the link from {{`{{ $labels.from }}`}} to {{`{{ $labels.to }}`}} is reserved.
            runbook: Add capacity to the fabric of {{`{{ $labels.policy }}`}}. Each request's `status.network.routes` shows who crosses the link.

        - alert: PatternVnePodsLeftGated
          expr: max(patternvne_longest_gated_seconds) > 60
          for: 2m
          labels: {severity: critical}
          annotations:
            summary: Pods have waited at the gate patternvne.io/pack for minutes, and cannot start.
            runbook: Run `vne release` to free them. The operator's log says why it could not.

        - alert: PatternVneOftenOverruled
          expr: |
            sum by (policy) (increase(patternvne_steered_pods_total{outcome="overruled"}[30m]))
            / (sum by (policy) (increase(patternvne_steered_pods_total{outcome!="passed"}[30m])) >= 20) > 0.1
          for: 30m
          labels: {severity: warning}
          annotations:
            summary: kube-scheduler overrules more than a tenth of our choices under {{`{{ $labels.policy }}`}}, so its pods are packed less.
            runbook: Look at some with `vne explain pod/NAME`. If all are overruled, this scheduler may ignore nominations.
{{- end }}
