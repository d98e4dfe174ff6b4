# What outlives a run. Its label lets it be applied first, so that inputs can be copied in.
apiVersion: v1
kind: Namespace
metadata:
  name: volley
  labels:
    app.kubernetes.io/component: storage
    pod-security.kubernetes.io/enforce: restricted
---
# The model, the images, the results, and the folder where coordinator and decryptor meet.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: files
  labels: {app.kubernetes.io/component: storage}
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 10Gi}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: secret-key
  labels: {app.kubernetes.io/component: storage}
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 1Gi}
---
# An idle pod for `kubectl cp`, which cannot reach into a finished Job.
apiVersion: v1
kind: Pod
metadata:
  name: files
  labels: {app.kubernetes.io/component: storage, mounts-files: "yes"}
spec:
  terminationGracePeriodSeconds: 1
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
    - name: files
      image: volley
      command: [sleep, infinity]
      resources:
        requests: {cpu: 10m, memory: 32Mi}
        limits: {memory: 256Mi}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: files, subPath: model, mountPath: /work/files/model}
        - {name: files, subPath: images, mountPath: /work/files/images}
        - {name: files, subPath: results, mountPath: /work/files/results}
  volumes:
    - name: files
      persistentVolumeClaim: {claimName: files}
