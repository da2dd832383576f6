# Generated from manifests/ by `make docs`. values.schema.json describes each value.
image:
  repository: pattern-vne
  tag: ''
  digest: ''
imagePullSecrets: []
replicas: 2
resources:
  requests:
    cpu: 100m
    memory: 160Mi
  limits:
    memory: 1Gi
tolerations: []
nodeSelector: {}
priorityClassName: ''
policy:
  create: true
  spec: {}
planner:
  schedule: 17 * * * *
  resources:
    requests:
      cpu: '1'
      memory: 320Mi
    limits:
      memory: 2Gi
packPods: false
monitoring:
  enabled: false
  labels: {}
