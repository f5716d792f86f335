# Several collectors on ClickHouse. docs/guides/deploy-kubernetes.md says how to make the two secrets and the tables first.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: waxlog
resources:
  - ../kubernetes
  - collectors.yaml
patches:
  - path: collector-patch.yaml
  - path: agent-patch.yaml
