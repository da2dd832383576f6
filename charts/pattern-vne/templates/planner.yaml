{{/* Generated from manifests/planner.yaml by `make docs`. */}}
apiVersion: batch/v1
kind: CronJob
metadata:
  name: pattern-vne-replan
  namespace: {{ .Release.Namespace | quote }}
  labels: {app.kubernetes.io/name: pattern-vne, app.kubernetes.io/component: planner}
spec:
  schedule: {{ quote .Values.planner.schedule }}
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
          {{- include "pattern-vne.scheduling" . | indent 10 }}
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true  # with no fixed id, which OpenShift would refuse
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: planner
              image: {{ include "pattern-vne.image" . }}
              command: [vne, replan]
              resources: {{ toJson .Values.planner.resources }}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: {drop: [ALL]}
