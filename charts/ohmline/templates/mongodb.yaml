{{- define "ohmline.mongodbPod" -}}
{{- $secret := include "ohmline.secret" . -}}
containers:
  - name: mongod
    {{- include "ohmline.containerBasics" (list . "mongodb") | nindent 4 }}
    # mongod refuses a key file that a group can read, as a mounted Secret would be.
    command:
      - sh
      - -c
      - >-
        umask 077 && printf %s "$KEY" > /tmp/key &&
        exec mongod --dbpath=/data/db --bind_ip=0.0.0.0 --replSet=ohmline --keyFile=/tmp/key --nounixsocket --quiet
        --oplogSize=1024 --setParameter=shutdownTimeoutMillisForSignaledShutdown=0
    env: {{- include "ohmline.env" (dict "secrets" (dict "KEY" (list $secret "mongoKeyFile"))) | indent 6 }}
    ports: [{ name: client, containerPort: 27017 }]
    startupProbe:
      tcpSocket: { port: client }
      failureThreshold: 180
    livenessProbe:
      tcpSocket: { port: client }
      timeoutSeconds: 5
    readinessProbe:
      tcpSocket: { port: client }
    resources: {{ toJson .Values.mongodb.resources }}
    volumeMounts: [{ name: scratch, mountPath: /tmp }, { name: data, mountPath: /data/db }]
  - name: prepare
    {{- include "ohmline.step" (list . "mongodb" "127.0.0.1") | nindent 4 }}
    env:
      {{- include "ohmline.env" (dict
        "secrets" (dict "OHMLINE_MONGO_PASSWORD" (list (.Values.mongodb.existingSecret | default $secret) "mongoPassword"))
        "plain" (dict "OHMLINE_HOST" "0.0.0.0" "OHMLINE_OPS_PORT" 9464)) | indent 6 }}
    readinessProbe:
      httpGet: { path: /, port: 9464 }
      periodSeconds: 2
{{- end }}

{{- if not .Values.mongodb.url }}
{{ include "ohmline.server" (dict "root" . "component" "mongodb" "values" .Values.mongodb "port" 27017 "pod" (include "ohmline.mongodbPod" .)) }}
{{- end }}
