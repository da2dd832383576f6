---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: patternpolicies.patternvne.io
  annotations:
    # Deleting a CRD deletes its objects, and with requests go their pods.
    kustomize.toolkit.fluxcd.io/prune: disabled
    argocd.argoproj.io/sync-options: Prune=false,Delete=false
    argocd.argoproj.io/sync-wave: "-2"
spec:
  group: patternvne.io
  scope: Cluster
  names:
    kind: PatternPolicy
    plural: patternpolicies
    singular: patternpolicy
    shortNames: [ppol]
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - {name: Admission, type: string, jsonPath: .spec.admission}
        - {name: Nodes, type: integer, jsonPath: .status.nodes}
        - {name: Ready, type: string, jsonPath: '.status.conditions[?(@.type=="Ready")].status'}
        - {name: Reason, type: string, jsonPath: '.status.conditions[?(@.type=="Ready")].reason'}
        - {name: Planned, type: date, jsonPath: .status.plan.time}
        - {name: Age, type: date, jsonPath: .metadata.creationTimestamp}
        - {name: Message, type: string, jsonPath: '.status.conditions[?(@.type=="Ready")].message', priority: 1}
        - {name: In use, type: integer, jsonPath: .status.repack.nodesInUse, priority: 1}
        - {name: Needed, type: integer, jsonPath: .status.repack.nodesNeeded, priority: 1}
      schema:
        openAPIV3Schema:
          description: A pool of nodes, and how requests are planned for and admitted to it.
          type: object
          x-kubernetes-validations:
            - rule: "self.metadata.name.size() <= 63 && !self.metadata.name.contains('.')"
              message: "metadata.name must be a DNS label: at most 63 characters, and no dots"
          properties:
            apiVersion: {type: string, description: The API group and version.}
            kind: {type: string, description: The kind of object.}
            metadata: {type: object}
            spec:
              description: Every field is optional. The operator never writes it.
              type: object
              default: {}
              properties:
                nodeSelector:
                  description: The pool; every node if left out. A node that two policies select belongs to the older.
                  type: object
                  properties:
                    matchLabels:
                      description: Labels that a node must have.
                      type: object
                      maxProperties: 64
                      additionalProperties: {type: string, maxLength: 63, description: The label's value.}
                    matchExpressions:
                      description: Requirements that a node's labels must meet.
                      type: array
                      maxItems: 64
                      x-kubernetes-list-type: atomic
                      items:
                        description: One requirement.
                        type: object
                        required: [key, operator]
                        x-kubernetes-validations:
                          - rule: "(self.operator in ['In', 'NotIn']) == (has(self.values) && self.values.size() > 0)"
                            message: values must be given for In and NotIn, and only for them
                        properties:
                          key: {type: string, maxLength: 317, description: The label's key.}
                          operator: {type: string, enum: [In, NotIn, Exists, DoesNotExist], description: The comparison.}
                          values:
                            description: The values to compare with.
                            type: array
                            maxItems: 5000
                            items: {type: string, maxLength: 63, description: One value.}
                admission:
                  description: >-
                    Open places whatever fits. Selective turns away patterns that have used their planned share.
                    Strict uses planned slots only.
                  type: string
                  enum: [Open, Selective, Strict]
                  default: Open
                selective:
                  description: What a Selective plan aims for.
                  type: object
                  default: {}
                  properties:
                    maximize:
                      description: The most VMs, which turns large ones away under overload, or the highest utilization.
                      type: string
                      enum: [VMs, Utilization]
                      default: VMs
                    overload:
                      description: The offered load to plan for, divided by capacity.
                      type: number
                      minimum: 1
                      maximum: 100
                      default: 2
                holdRoomAfter:
                  description: Later requests may pass a waiting one for this long. Then room is held for it.
                  type: string
                  maxLength: 40
                  pattern: &duration '^([0-9]{1,9}(\.[0-9]{1,9})?(ms|s|m|h))+$'
                  default: 5m
                bindTimeout:
                  description: How long a pod that the scheduler cannot bind is left before its VM is placed again.
                  type: string
                  maxLength: 40
                  pattern: *duration
                  default: 30s
                preemption:
                  description: Whether a request that does not fit may evict VMs and opted-in pods of a lower priority.
                  type: string
                  enum: [Never, LowerPriority]
                  default: Never
                repack:
                  description: Moving running pods, within their budgets, until whole nodes are empty.
                  type: object
                  properties:
                    enabled: {type: boolean, default: false, description: "It also needs the packing of ordinary pods installed, or surge."}
                    every: {type: string, maxLength: 40, pattern: *duration, default: 5m, description: How often to look.}
                    minAge: {type: string, maxLength: 40, pattern: *duration, default: 10m, description: A younger pod stays.}
                    maxMovesPerHour:
                      description: The most moves in any hour. With 0, the status shows what could be gained.
                      type: integer
                      format: int32
                      minimum: 0
                      default: 60
                    singleReplicas:
                      description: Whether a workload's only pod may move, and so be down for a while.
                      type: boolean
                      default: false
                    preferences:
                      description: With Ignore, a move may cost a pod what it only prefers, such as a preferred anti-affinity.
                      type: string
                      enum: [Respect, Ignore]
                      default: Respect
                    surge:
                      description: Start a Deployment's new pod first, and evict the old one only once that is available.
                      type: boolean
                      default: false
                    allow:
                      description: >-
                        With EmptyDir, a pod may move and lose what is in its emptyDir volumes. With SystemPods, the
                        Deployments in kube-system move, by surge only and one pod at a time.
                      type: array
                      maxItems: 2
                      x-kubernetes-list-type: set
                      items: {type: string, enum: [EmptyDir, SystemPods], description: One permission.}
                    owners:
                      description: More controllers whose pods come back. Those move as a StatefulSet's do, under a budget.
                      type: array
                      maxItems: 100
                      items:
                        description: As Kind.group, such as StrimziPodSet.core.strimzi.io.
                        type: string
                        maxLength: 317
                        pattern: '^[A-Z][A-Za-z0-9]*(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$'
                    headroom:
                      description: The share of each node's cpu and memory that moves leave free.
                      type: string
                      pattern: '^[0-9]{1,2}(\.[0-9]{1,3})?%$'
                      default: 0%
                    maxParallelMoves:
                      description: How many moves are under way at once, one for each workload.
                      type: integer
                      minimum: 1
                      maximum: 100
                      default: 1
                    windows:
                      description: Pods move only inside one of these. With none, at any time.
                      type: array
                      maxItems: 50
                      items:
                        description: One window.
                        type: object
                        required: [schedule, duration]
                        properties:
                          schedule:
                            description: When it opens, as five cron fields or a name such as @daily.
                            type: string
                            maxLength: 200
                            pattern: '^(@[a-z]+|\s*\S+(\s+\S+){4}\s*)$'
                          duration: {type: string, maxLength: 40, pattern: *duration, description: How long it stays open.}
                          timeZone: {type: string, maxLength: 80, description: "The schedule's, such as Europe/Berlin. If left out, UTC."}
                patterns:
                  description: How shapes are grouped into patterns.
                  type: object
                  default: {}
                  properties:
                    threshold:
                      description: The widest a pattern may be, as a distance in shares of a node (the paper's θ).
                      type: number
                      minimum: 0
                      maximum: 10
                      default: 0.01
                    max:
                      description: The most patterns (the paper's k_max).
                      type: integer
                      minimum: 1
                      maximum: 256
                      default: 64
                planning:
                  description: Limits on the planner.
                  type: object
                  default: {}
                  properties:
                    deadline:
                      description: After this long the planner publishes the best plan it has, with its gap.
                      type: string
                      maxLength: 40
                      pattern: *duration
                      default: 60s
                utilizationTargets:
                  description: The least share of each resource that a scheme should fill (the paper's Ψ). Relaxed if infeasible.
                  type: object
                  maxProperties: 32
                  additionalProperties: {type: number, minimum: 0, maximum: 1, description: A share from 0 to 1.}
                weights:
                  description: Each resource's weight in the utilization U (the paper's w). Equal if left out.
                  type: object
                  maxProperties: 32
                  additionalProperties: {type: number, minimum: 0, maximum: 1000000, description: A weight.}
                network:
                  description: NICs, the fabric, and what is enforced.
                  type: object
                  x-kubernetes-validations:
                    - rule: "!has(self.fabric) || self.fabric.size() == 0 || has(self.leafLabel)"
                      fieldPath: .leafLabel
                      message: fabric needs leafLabel
                  properties:
                    nodeBandwidth:
                      description: >-
                        Each node's NIC in bit/s. A node's annotation patternvne.io/bandwidth overrides it.
                        With neither it is unlimited.
                      # Untyped, because x-kubernetes-int-or-string refuses fractions.
                      x-kubernetes-preserve-unknown-fields: true
                      minimum: 0
                      pattern: &amount '^\+?([0-9]{1,30}(\.[0-9]{0,30})?|\.[0-9]{1,30})([KMGTPE]i|[numkMGTPE]|[eE][-+]?[0-9]{1,2})?$'
                    leafLabel:
                      description: The node label whose value names the switch that the node hangs on.
                      type: string
                      minLength: 1
                      maxLength: 317
                    fabric:
                      description: Undirected links between switches.
                      type: array
                      maxItems: 4096
                      x-kubernetes-list-type: atomic
                      items:
                        description: One link.
                        type: object
                        required: [from, to, bandwidth]
                        x-kubernetes-validations:
                          - {rule: self.from != self.to, message: from and to must be different switches}
                        properties:
                          from: {type: string, minLength: 1, maxLength: 63, description: A switch.}
                          to: {type: string, minLength: 1, maxLength: 63, description: Another switch.}
                          bandwidth:
                            description: Its capacity in bit/s.
                            x-kubernetes-preserve-unknown-fields: true
                            minimum: 0
                            pattern: *amount
                    isolation:
                      description: Write NetworkPolicies that let a VM be reached only by the VMs it is linked to.
                      type: boolean
                      default: false
                    shaping:
                      description: Annotate new pods so that the CNI caps each VM at the sum of its links.
                      type: boolean
                      default: false
            status:
              description: The pool's health, written by the operator, and its plan, written by the planner.
              type: object
              # Flux and Helm 4 take an object with no status for ready, and wait while this is behind its generation.
              default: {observedGeneration: 0}
              properties:
                observedGeneration: {type: integer, format: int64, description: The generation that the operator runs.}
                nodes: {type: integer, description: How many nodes are in the pool.}
                conditions:
                  description: Ready and Repacking from the operator; Planned, ThresholdMet and TargetsMet from the planner.
                  type: array
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys: [type]
                  items:
                    description: One observation.
                    type: object
                    required: [type, status, reason, message, lastTransitionTime]
                    properties:
                      type: {type: string, description: What is observed.}
                      status: {type: string, enum: ["True", "False", Unknown], description: Whether it holds.}
                      reason: {type: string, description: The cause in one word.}
                      message: {type: string, description: The cause in a sentence.}
                      observedGeneration: {type: integer, format: int64, description: The generation that it describes.}
                      lastTransitionTime: {type: string, format: date-time, description: When the status last changed.}
                repack:
                  description: What repacking has found and done. The next leader reads its limits back from here.
                  type: object
                  x-kubernetes-map-type: atomic
                  properties:
                    nodesInUse: {type: integer, description: "Nodes that held a pod, DaemonSets aside, at the last look."}
                    nodesNeeded: {type: integer, description: The nodes that would hold them after the moves that are allowed.}
                    moves: {type: integer, format: int64, description: Moves made in all.}
                    nodesFreed: {type: integer, format: int64, description: Nodes emptied in all.}
                    underWay:
                      description: The moves that have begun and not ended.
                      type: array
                      items:
                        description: One move.
                        type: object
                        properties:
                          pod: {type: string, description: The old pod.}
                          from: {type: string, description: Its node.}
                          to: {type: string, description: The new pod's node.}
                          stage: {type: string, description: "Beginning, StandingIn, Evicting or Replacing."}
                          standIn: {type: string, description: "The new pod, if it was started first."}
                    blockedBy:
                      description: Why the needed nodes are needed, the commonest reason first.
                      type: array
                      items:
                        description: One reason.
                        type: object
                        properties:
                          reason: {type: string, description: What is true of a pod on each of those nodes.}
                          nodes: {type: integer, description: How many nodes.}
                          example: {type: string, description: One such pod.}
                          releasedBy:
                            description: The settings of spec.repack that together would let those nodes' pods go.
                            type: array
                            items: {type: string, description: One setting.}
                    recentMoves:
                      description: The moves of the last hour, by the minute.
                      type: array
                      items:
                        description: One minute.
                        type: object
                        required: [time, count]
                        properties:
                          time: {type: string, format: date-time, description: That of its last move.}
                          count: {type: integer, description: Its moves.}
                    leftAlone:
                      description: Workloads whose move is under way or went wrong, and waiters that moves did not help.
                      type: array
                      items:
                        description: One workload.
                        type: object
                        required: [uid, workload, times, until]
                        properties:
                          uid: {type: string, description: That of its pods' controller.}
                          workload: {type: string, description: "Its namespace, kind and name."}
                          times: {type: integer, description: How often. Each time doubles the pause.}
                          until: {type: string, format: date-time, description: The end of the pause.}
                    refills:
                      description: Emptied nodes that got a pod which we did not place.
                      type: object
                      required: [nodes, namespaces, times, until]
                      properties:
                        nodes: {type: integer, description: How many in all.}
                        namespaces:
                          description: Those pods' namespaces, the latest first.
                          type: array
                          items: {type: string, description: A namespace.}
                        times: {type: integer, description: Pauses in a row. Each is twice as long.}
                        until: {type: string, format: date-time, description: The end of the pause.}
                plan:
                  description: Patterns, node classes, schemes with quotas, the bound and the time. It carries its own version.
                  type: object
                  x-kubernetes-preserve-unknown-fields: true
                  x-kubernetes-map-type: atomic
