# Keeps keys, model and ciphertexts in a bucket, and only the queue in Redis.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

resources:
  # For a bucket elsewhere, drop this, change the settings below, and allow the egress.
  - minio.yaml

configMapGenerator:
  - name: store
    literals:
      - VOLLEY_STORE=s3://volley
      - AWS_ENDPOINT_URL=http://store:9000

patches:
  - target: {kind: Job|Deployment, name: coordinator|decryptor|workers}
    patch: |
      - {op: add, path: /spec/template/metadata/labels/store-client, value: "yes"}
      - {op: add, path: /spec/template/spec/containers/0/envFrom/-, value: {configMapRef: {name: store}}}
      - {op: add, path: /spec/template/spec/containers/0/envFrom/-, value: {secretRef: {name: store}}}
