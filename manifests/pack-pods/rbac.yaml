apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: pattern-vne-pack
  labels: {app.kubernetes.io/name: pattern-vne, app.kubernetes.io/component: pack}
rules:
  # Before a move: what the workload's next pod will be. The operator's own role of an earlier release lacks this.
  - apiGroups: [apps]
    resources: [deployments, replicasets, statefulsets]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: pattern-vne-pack
  labels: {app.kubernetes.io/name: pattern-vne, app.kubernetes.io/component: pack}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: pattern-vne-pack}
subjects:
  - {kind: ServiceAccount, name: pattern-vne-operator, namespace: pattern-vne}
