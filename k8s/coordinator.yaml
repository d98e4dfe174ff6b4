# Encrypts the model and the images, and queues the tasks. A new pod resumes.
apiVersion: batch/v1
kind: Job
metadata:
  name: coordinator
spec:
  # The script gives up before this, after six crashes, since only it can end the other Jobs.
  backoffLimit: 20
  podFailurePolicy:
    rules:
      # A reclaimed spot node or a drain is no failure of the pod.
      - action: Ignore
        onPodConditions: [{type: DisruptionTarget, status: "True"}]
      # Bad input, a failed job or an overflow would only happen again.
      - action: FailJob
        onExitCodes: {operator: In, values: [1, 2, 3, 4]}
  template:
    metadata:
      labels: {app.kubernetes.io/component: coordinator, redis-client: "yes", mounts-files: "yes"}
    spec:
      restartPolicy: Never
      # The volume `files` attaches to one node at a time.
      affinity:
        podAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {mounts-files: "yes"}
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
        - name: coordinator
          image: volley
          workingDir: /work
          command: [volley-coordinator]
          envFrom:
            - configMapRef: {name: job}
            - configMapRef: {name: inputs}
          env:
            - name: RUN_ID
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['batch.kubernetes.io/controller-uid']"}
            - name: VOLLEY_REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: redis, key: password}
            # With a CPU request and no limit, the process would count the whole node's cores.
            - name: VOLLEY_THREADS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: files, subPath: exchange, mountPath: /work/exchange}
            - {name: files, subPath: model, mountPath: /work/files/model, readOnly: true}
            - {name: files, subPath: images, mountPath: /work/files/images, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: files
          persistentVolumeClaim: {claimName: files}
        # For weights that do not fit in memory.
        - name: tmp
          emptyDir: {}
