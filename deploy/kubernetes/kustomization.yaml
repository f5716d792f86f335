apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waxlog
resources:
  - namespace.yaml
  - collector.yaml
  - agent-access.yaml
  - agent.yaml
images:
  # Build the image from deploy/Dockerfile, and name your registry here.
  - name: waxlog
    newName: waxlog
    newTag: 0.1.0
