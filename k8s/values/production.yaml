# Two replicas of each service, on a MongoDB, a NATS and an object store of your own, with a backup each night.
existingSecret: ohmline-credentials
mongodb:
  url: mongodb+srv://mongodb.example.com/ohmline?authSource=admin
nats:
  url: tls://nats.messaging:4222
  streamReplicas: 3
blobs:
  url: s3://example-ml/ohmline
  region: eu-central-1
  serviceAccountAnnotations:
    eks.amazonaws.com/role-arn: arn:aws:iam::111122223333:role/ohmline-store
backups:
  schedule: '17 2 * * *'
  url: s3://example-ml/ohmline-backups
services:
  gateway: { replicas: 2 }
  store: { replicas: 2 }
  runtime: { replicas: 2 }
  jobs: { replicas: 2 }
  tracking: { replicas: 2 }
pools:
  default: { minReplicas: 2, maxReplicas: 20 }
ingress:
  host: ohmline.example.com
  grpcHost: grpc.ohmline.example.com
  className: nginx
  tlsSecret: ohmline-public
  annotations:
    nginx.ingress.kubernetes.io/proxy-body-size: '0'
    nginx.ingress.kubernetes.io/proxy-request-buffering: 'off'
    nginx.ingress.kubernetes.io/proxy-read-timeout: '3600'
  grpcAnnotations:
    nginx.ingress.kubernetes.io/backend-protocol: GRPC
    nginx.ingress.kubernetes.io/proxy-body-size: '0'
    nginx.ingress.kubernetes.io/proxy-read-timeout: '3600'
    nginx.ingress.kubernetes.io/proxy-send-timeout: '3600'
oidc:
  issuer: https://login.example.com
  audience: ohmline
  roles: ['platform=*:admin', 'data-science=default:write']
networkPolicy:
  workerEgress:
    - to: [{ namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: messaging } } }]
      ports: [{ port: 4222 }]
    - to: [{ namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: monitoring } } }]
      ports: [{ port: 4318 }]
    # Packages, and the object store.
    - to:
        - ipBlock:
            cidr: 0.0.0.0/0
            except: [10.0.0.0/8, 100.64.0.0/10, 169.254.0.0/16, 172.16.0.0/12, 192.168.0.0/16]
      ports: [{ port: 443 }]
monitoring:
  prometheusOperator: true
  otlpEndpoint: http://collector.monitoring:4318
