{{- $ingress := .Values.ingress }}
{{- range list (list "http" $ingress.host $ingress.annotations) (list "grpc" $ingress.grpcHost $ingress.grpcAnnotations) }}
{{- $host := index . 1 }}
{{- if $host }}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  {{- include "ohmline.metadata" (list $ (first .)) | nindent 2 }}
  annotations: {{ last . | toJson }}
spec:
  {{- with $ingress.className }}
  ingressClassName: {{ quote . }}
  {{- end }}
  {{- with $ingress.tlsSecret }}
  tls: [{ hosts: [{{ quote $host }}], secretName: {{ quote . }} }]
  {{- end }}
  rules:
    - host: {{ quote $host }}
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service: { name: {{ include "ohmline.name" $ }}-gateway, port: { name: {{ first . }} } }
{{- end }}
{{- end }}
