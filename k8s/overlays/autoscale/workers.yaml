# These workers serve every job, and hand their tasks back when they are scaled away.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: workers
spec:
  selector:
    matchLabels: {app.kubernetes.io/component: worker}
  template:
    metadata:
      labels: {app.kubernetes.io/component: worker, redis-client: "yes", serves-metrics: "yes"}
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
        - name: worker
          image: volley
          workingDir: /work
          command: [volley-worker]
          envFrom:
            - configMapRef: {name: job}
          env:
            - {name: VOLLEY_JOB, value: ""}
            - {name: VOLLEY_METRICS, value: ":9464"}
            - {name: VOLLEY_CACHE, value: cache}
            - {name: VOLLEY_CACHE_GB, value: "20"}
            - name: VOLLEY_REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: redis, key: password}
            # With a CPU request and no limit, the process would count the whole node's cores.
            - name: VOLLEY_THREADS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
          ports: [{name: metrics, containerPort: 9464}]
          readinessProbe:
            httpGet: {path: /healthz, port: metrics}
          resources:
            requests: {cpu: "2", memory: 1536Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: cache, mountPath: /work/cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: cache
          emptyDir: {sizeLimit: 21Gi}
        # For weights that do not fit in memory.
        - name: tmp
          emptyDir: {}
