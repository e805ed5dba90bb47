{{- define "ohmline.natsPod" -}}
{{- $secret := .Values.nats.existingSecret | default (include "ohmline.secret" .) -}}
initContainers:
  - name: configure
    {{- include "ohmline.step" (list . "nats-config" "/tmp/nats.json") | nindent 4 }}
    env:
      {{- include "ohmline.env" (dict "secrets" (dict
        "OHMLINE_NATS_SERVICE_PASSWORD" (list $secret "natsServicePassword")
        "OHMLINE_NATS_WORKER_PASSWORD" (list $secret "natsWorkerPassword")
        "OHMLINE_NATS_SYSTEM_PASSWORD" (list $secret "natsSystemPassword")
        "OHMLINE_NATS_ISSUER_SEED" (list $secret "natsIssuerSeed"))) | indent 6 }}
    volumeMounts: [{ name: scratch, mountPath: /tmp }]
containers:
  - name: nats
    {{- include "ohmline.containerBasics" (list . "nats") | nindent 4 }}
    args: [--config=/tmp/nats.json, '--addr={{ include "ohmline.host" . }}', --http_port=8222, --jetstream, --store_dir=/data]
    ports: [{ name: client, containerPort: 4222 }, { name: monitor, containerPort: 8222 }]
    startupProbe:
      httpGet: { path: /healthz, port: monitor }
      failureThreshold: 60
    livenessProbe:
      httpGet: { path: '/healthz?js-enabled-only=true', port: monitor }
      timeoutSeconds: 5
    readinessProbe:
      httpGet: { path: /healthz, port: monitor }
      timeoutSeconds: 5
    resources: {{ include "ohmline.resources" (list .Values.nats.resources "100Mi") }}
    volumeMounts: [{ name: scratch, mountPath: /tmp }, { name: data, mountPath: /data }]
{{- end }}

{{- if not .Values.nats.url }}
{{- if gt (int .Values.nats.streamReplicas) 1 }}
{{- fail "The bundled NATS is one server. Set nats.streamReplicas to 1, or name a cluster in nats.url." }}
{{- end }}
{{ include "ohmline.server" (dict "root" . "component" "nats" "values" .Values.nats "port" 4222 "pod" (include "ohmline.natsPod" .)) }}
{{- end }}
