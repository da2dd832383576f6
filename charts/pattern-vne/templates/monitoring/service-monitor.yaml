{{/* Generated from manifests/monitoring/service-monitor.yaml by `make docs`. */}}
{{- if .Values.monitoring.enabled }}
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: pattern-vne
  namespace: {{ .Release.Namespace | quote }}
  labels: {{ merge (dict "app.kubernetes.io/name" "pattern-vne") .Values.monitoring.labels | toJson }}
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: pattern-vne, app.kubernetes.io/component: operator}
  endpoints:
    - {port: metrics, path: /metrics, interval: 30s}
{{- end }}
