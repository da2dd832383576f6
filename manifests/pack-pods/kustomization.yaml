# Optional: packs the ordinary pods that are labelled patternvne.io/pack=true. It needs Kubernetes 1.36 or later.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - rbac.yaml
  - service.yaml
  - admission.yaml
