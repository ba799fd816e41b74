apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml
  - disruption-budget.yaml
  - service.yaml

# With the Prometheus operator:
# components:
#   - service-monitor

images:
  - name: polyfk
    newName: polyfk # where you pushed the image
    newTag: 0.1.0

# A generated name ends in a hash of the content, so a change to either file rolls the pods.
configMapGenerator:
  - name: polyfk
    files:
      - polyfk.toml
secretGenerator:
  - name: polyfk
    envs:
      - database.env # copy database.env.example
