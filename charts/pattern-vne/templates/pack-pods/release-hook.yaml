{{/* After an uninstall, when the admission policy and the replicas are gone, this frees the pods that were gated last and settles stand-ins. */}}
{{- define "pattern-vne.releaseHook" }}
  name: pattern-vne-release
  labels: {app.kubernetes.io/name: pattern-vne, app.kubernetes.io/component: release}
  annotations:
    helm.sh/hook: post-delete
    helm.sh/hook-weight: {{ quote . }}
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end }}
{{- if or .Values.packPods ((.Values.policy.spec).repack).surge }}
apiVersion: v1
kind: ServiceAccount
metadata:
  namespace: {{ .Release.Namespace | quote }}
  {{- include "pattern-vne.releaseHook" 0 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  {{- include "pattern-vne.releaseHook" 0 }}
rules:
  - {apiGroups: [""], resources: [pods], verbs: [get, list, patch, delete]}
  - {apiGroups: [apps], resources: [deployments, replicasets], verbs: [list]}
  - {apiGroups: [""], resources: [pods/status], verbs: [patch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  {{- include "pattern-vne.releaseHook" 1 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: pattern-vne-release}
subjects:
  - {kind: ServiceAccount, name: pattern-vne-release, namespace: {{ .Release.Namespace | quote }}}
---
apiVersion: batch/v1
kind: Job
metadata:
  namespace: {{ .Release.Namespace | quote }}
  {{- include "pattern-vne.releaseHook" 2 }}
spec:
  backoffLimit: 3
  template:
    metadata:
      labels: {app.kubernetes.io/name: pattern-vne, app.kubernetes.io/component: release}
    spec:
      serviceAccountName: pattern-vne-release
      {{- include "pattern-vne.scheduling" . | indent 6 }}
      restartPolicy: Never
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: release
          image: {{ include "pattern-vne.image" . }}
          command: [vne, release]
          resources: {{ toJson .Values.resources }}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
{{- end }}
