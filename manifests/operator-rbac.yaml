apiVersion: v1
kind: ServiceAccount
metadata:
  name: pattern-vne-operator
  namespace: pattern-vne
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: pattern-vne-operator
rules:
  - apiGroups: [patternvne.io]
    resources: [virtualnetworkrequests, patternpolicies]
    verbs: [get, list, watch]
  - apiGroups: [patternvne.io]
    resources: [virtualnetworkrequests/status, patternpolicies/status]
    verbs: [patch]
  # No finalizer is set. Some clusters ask for this of whoever sets blockOwnerDeletion on a pod.
  - apiGroups: [patternvne.io]
    resources: [virtualnetworkrequests/finalizers]
    verbs: [update]
  - apiGroups: [""]
    resources: [pods, services]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, watch, create, patch, delete]
  # Only once a policy repacks: whether a workload is at rest, and what its next pod will be.
  - apiGroups: [apps]
    resources: [deployments, replicasets, statefulsets]
    verbs: [get, list, watch]
  # Only under a request's disruptionBudget, or a policy's preemption or repack.
  - apiGroups: [""]
    resources: [pods/eviction]
    verbs: [create]
  - apiGroups: [""]
    resources: [pods/status]  # to nominate a node
    verbs: [patch]
  - apiGroups: [""]
    resources: [nodes]
    verbs: [list, watch, patch]
  # What decides where a pod may run.
  - apiGroups: [""]
    resources: [namespaces, persistentvolumeclaims, persistentvolumes, resourcequotas]
    verbs: [get, list, watch]
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses, csidrivers, csinodes, csistoragecapacities, volumeattachments]
    verbs: [get, list, watch]
  - apiGroups: [resource.k8s.io]
    resources: [deviceclasses, devicetaintrules, resourceclaims, resourceslices]
    verbs: [list, watch]
  # What admission makes of a template. After a change, a waiting request gets another dry run.
  - apiGroups: [""]
    resources: [limitranges]
    verbs: [list, watch]
  - apiGroups: [node.k8s.io]
    resources: [runtimeclasses]
    verbs: [list, watch]
  - apiGroups: [scheduling.k8s.io]
    resources: [priorityclasses]
    verbs: [list, watch]
  - apiGroups: [admissionregistration.k8s.io]
    resources: [mutatingadmissionpolicies, mutatingadmissionpolicybindings, mutatingwebhookconfigurations]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: pattern-vne-operator
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: pattern-vne-operator}
subjects:
  - {kind: ServiceAccount, name: pattern-vne-operator, namespace: pattern-vne}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: pattern-vne-operator
  namespace: pattern-vne
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [pattern-vne]
    verbs: [get, update]
  - apiGroups: [""]
    resources: [configmaps]
    verbs: [get, list, watch, create, update]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: pattern-vne-operator
  namespace: pattern-vne
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: pattern-vne-operator}
subjects:
  - {kind: ServiceAccount, name: pattern-vne-operator, namespace: pattern-vne}
