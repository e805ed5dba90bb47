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
        exec mongod --dbpath=/data/db {{ ternary "--ipv6 --bind_ip_all" "--bind_ip=0.0.0.0" .Values.ipv6 }} --replSet=ohmline --keyFile=/tmp/key --nounixsocket --quiet
        --oplogSize=1024 --setParameter=shutdownTimeoutMillisForSignaledShutdown=0
    # The tunable turns off the allocator's caches for each CPU, with which MongoDB 8 does not run on Linux 6.19 to 7.0.13.
    env:
      {{- include "ohmline.env" (dict
        "secrets" (dict "KEY" (list $secret "mongoKeyFile"))
        "plain" (dict "GLIBC_TUNABLES" "glibc.pthread.rseq=1")) | indent 6 }}
    ports: [{ name: client, containerPort: 27017 }]
    startupProbe:
      tcpSocket: { port: client }
      failureThreshold: 180
    livenessProbe:
      tcpSocket: { port: client }
      timeoutSeconds: 5
    readinessProbe:
      tcpSocket: { port: client }
    resources: {{ include "ohmline.resources" (list .Values.mongodb.resources "100Mi") }}
    volumeMounts: [{ name: scratch, mountPath: /tmp }, { name: data, mountPath: /data/db }]
  - name: prepare
    {{- include "ohmline.step" (list . "mongodb" "127.0.0.1") | nindent 4 }}
    env:
      {{- include "ohmline.env" (dict
        "secrets" (dict "OHMLINE_MONGO_PASSWORD" (list (.Values.mongodb.existingSecret | default $secret) "mongoPassword"))
        "plain" (dict "OHMLINE_HOST" (include "ohmline.host" .) "OHMLINE_OPS_PORT" 9464)) | indent 6 }}
    readinessProbe:
      httpGet: { path: /, port: 9464 }
      periodSeconds: 2
{{- end }}

{{- if not .Values.mongodb.url }}
{{ include "ohmline.server" (dict "root" . "component" "mongodb" "values" .Values.mongodb "port" 27017 "pod" (include "ohmline.mongodbPod" .)) }}
{{- end }}
