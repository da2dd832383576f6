{{/* Generated from manifests/planner-rbac.yaml by `make docs`. */}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: pattern-vne-planner
  namespace: {{ .Release.Namespace | quote }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: pattern-vne-planner
rules:
  - apiGroups: [patternvne.io]
    resources: [patternpolicies]
    verbs: [list]
  - apiGroups: [patternvne.io]
    resources: [patternpolicies/status]
    verbs: [patch]
  # Pods, to see how much of each node its DaemonSets take.
  - apiGroups: [""]
    resources: [nodes, pods]
    verbs: [list]
  - apiGroups: [resource.k8s.io]
    resources: [deviceclasses, resourceslices]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: pattern-vne-planner
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: pattern-vne-planner}
subjects:
  - {kind: ServiceAccount, name: pattern-vne-planner, namespace: {{ .Release.Namespace | quote }}}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: pattern-vne-planner
  namespace: pattern-vne
rules:
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: pattern-vne-planner
  namespace: pattern-vne
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: pattern-vne-planner}
subjects:
  - {kind: ServiceAccount, name: pattern-vne-planner, namespace: {{ .Release.Namespace | quote }}}
