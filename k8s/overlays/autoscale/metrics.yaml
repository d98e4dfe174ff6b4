# Serves the backlog and the figures of every job.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: metrics
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: metrics}
  template:
    metadata:
      labels: {app.kubernetes.io/component: metrics, redis-client: "yes", serves-metrics: "yes"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: metrics
          image: volley
          workingDir: /work
          command: [volley, status, --watch, --threads, "1", --metrics, ":9464"]
          envFrom:
            - configMapRef: {name: job}
          env:
            - {name: VOLLEY_JOB, value: ""}
            - name: VOLLEY_REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: redis, key: password}
          ports: [{name: metrics, containerPort: 9464}]
          readinessProbe:
            httpGet: {path: /healthz, port: metrics}
          resources:
            requests: {cpu: 10m, memory: 32Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: v1
kind: Service
metadata:
  name: metrics
spec:
  selector: {app.kubernetes.io/component: metrics}
  ports: [{name: metrics, port: 9464}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: metrics
spec:
  podSelector:
    matchLabels: {serves-metrics: "yes"}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchExpressions:
              - {key: kubernetes.io/metadata.name, operator: In, values: [keda, monitoring]}
      ports: [{port: 9464}]
