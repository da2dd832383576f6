{{/* Generated from manifests/user-rbac.yaml by `make docs`. */}}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: pattern-vne-view
  labels:
    rbac.authorization.k8s.io/aggregate-to-view: "true"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [patternvne.io]
    resources: [virtualnetworkrequests]
    verbs: [get, list, watch]
---
# Not the status: the operator reads reservations back from it.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: pattern-vne-edit
  labels:
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - apiGroups: [patternvne.io]
    resources: [virtualnetworkrequests]
    verbs: [create, update, patch, delete, deletecollection]
