# For kind, minikube or Docker Desktop, with about 4 GB to spare.
pools:
  default:
    maxReplicas: 1
    resources:
      requests: { cpu: 100m, memory: 512Mi }
services:
  store:
    resources:
      requests: { cpu: 100m, memory: 256Mi }
mongodb:
  storage: 5Gi
  resources:
    requests: { cpu: 100m, memory: 512Mi }
nats:
  storage: 1Gi
