apiVersion: batch/v1
kind: CronJob
metadata:
  name: pattern-vne-replan
  namespace: pattern-vne
  labels: {app.kubernetes.io/name: pattern-vne, app.kubernetes.io/component: planner}
spec:
  schedule: "17 * * * *"
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 600
  jobTemplate:
    spec:
      activeDeadlineSeconds: 900
      backoffLimit: 1
      template:
        metadata:
          labels: {app.kubernetes.io/name: pattern-vne, app.kubernetes.io/component: planner}
        spec:
          serviceAccountName: pattern-vne-planner
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true  # with no fixed id, which OpenShift would refuse
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: planner
              image: pattern-vne:0.1.0
              command: [vne, replan]
              resources:  # measured: see docs/installing.md
                requests: {cpu: "1", memory: 320Mi}
                limits: {memory: 2Gi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
