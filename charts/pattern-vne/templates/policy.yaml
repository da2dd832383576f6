{{/* Generated from manifests/policy.yaml by `make docs`. */}}
{{- if .Values.policy.create }}
apiVersion: patternvne.io/v1alpha1
kind: PatternPolicy
metadata:
  name: default
  annotations:
    helm.sh/resource-policy: keep
    # Its health comes from the operator, so Argo CD must start that first.
    argocd.argoproj.io/sync-wave: "1"
    argocd.argoproj.io/sync-options: SkipDryRunOnMissingResource=true
spec: {{ toJson .Values.policy.spec }}
{{- end }}
