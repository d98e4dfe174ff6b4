# Replaces the workers' Job with a Deployment that KEDA scales on the backlog, down to none.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

resources:
  - workers.yaml
  - metrics.yaml
  - scaler.yaml

patches:
  - patch: |
      $patch: delete
      apiVersion: batch/v1
      kind: Job
      metadata: {name: workers}
