# Needs the Secrets `moraine` and `nats-users`, and a bucket: see docs/operations.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [site.yaml, nats.yaml, etcd.yaml, servers.yaml]
images:
  - { name: moraine, newName: moraine, newTag: 0.1.0 }
