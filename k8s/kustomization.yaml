# docs/deployment.md says how to apply this.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: volley

resources:
  - storage.yaml
  - network-policy.yaml
  - redis.yaml
  - coordinator.yaml
  - workers.yaml
  - decryptor.yaml

# Uncomment the overlays that you want, and keep their order.
components:
  # - overlays/autoscale
  # - overlays/store

images:
  # Set newName to where you pushed the image.
  - name: volley
    newName: volley
    newTag: local

configMapGenerator:
  - name: job
    literals:
      - VOLLEY_REDIS_URL=redis://redis:6379
      - VOLLEY_JOB=run-1
  - name: inputs
    # Empty, it runs the bundled model on the MNIST test set. For example:
    #   - VOLLEY_MODEL=files/model/net.onnx
    #   - VOLLEY_IMAGES=files/images/test.npy
    literals: []
