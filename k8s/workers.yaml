# A work queue: without `completions`, the Job is over once a worker exits 0, and a worker does
# that only when every image is answered. Workers mount only empty folders.
apiVersion: batch/v1
kind: Job
metadata:
  name: workers
spec:
  parallelism: 2
  backoffLimit: 10
  podFailurePolicy:
    rules:
      # A reclaimed spot node or a drain is no failure of the pod.
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      # The job failed or was cancelled, which no new worker can mend.
      - action: FailJob
        onExitCodes: {operator: In, values: [3]}
  template:
    metadata:
      labels: {app.kubernetes.io/component: worker, redis-client: "yes"}
    spec:
      restartPolicy: Never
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
            # The last run's job may still be there when a new run's workers start.
            - {name: VOLLEY_AWAIT_RERUN, value: "60"}
            - {name: VOLLEY_CACHE, value: cache}
            - {name: VOLLEY_CACHE_GB, value: "20"}
            - name: VOLLEY_REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: redis, key: password}
            # With a CPU request and no limit, the process would count the whole node's cores.
            - name: VOLLEY_THREADS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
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
