apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: workers
spec:
  scaleTargetRef: {name: workers}
  minReplicaCount: 0
  maxReplicaCount: 20
  pollingInterval: 10
  cooldownPeriod: 60
  triggers:
    - type: metrics-api
      metadata:
        url: http://metrics.volley.svc.cluster.local:9464/metrics
        format: prometheus
        valueLocation: volley_backlog_batches
        # A worker for this many batches. For a network that takes minutes a batch, make it 1.
        targetValue: "50"
