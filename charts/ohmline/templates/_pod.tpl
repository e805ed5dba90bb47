{{/* What every pod has. Takes the root, and values with a nodeSelector and tolerations. */}}
{{- define "ohmline.podBasics" -}}
{{- $ := first . -}}
{{- $values := last . -}}
# Kubernetes would otherwise add variables that look like Ohmline's settings.
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  seccompProfile: { type: RuntimeDefault }
  {{- range $key, $id := $.Values.user }}
  {{- if not (kindIs "invalid" $id) }}
  {{ $key }}: {{ int64 $id }}
  {{- end }}
  {{- end }}
{{- with $.Values.images.pullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- range $key := list "nodeSelector" "tolerations" "runtimeClassName" }}
{{- with get $values $key }}
{{ $key }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{/* Takes the root, values with podAnnotations, and the pod's emptyDirs if an autoscaler may discard them with its node. */}}
{{- define "ohmline.podAnnotations" -}}
{{- $own := dict -}}
{{- with slice . 2 }}{{ $_ := set $own "cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes" (join "," .) }}{{ end -}}
{{- with merge dict (index . 1).podAnnotations (first .).Values.podAnnotations $own -}}
annotations: {{ toJson . }}
{{- end -}}
{{- end }}

{{/*
Takes resources and the size of a scratch volume. It adds a request for a quarter of that, unless they say otherwise.
When a node's disk runs short, the kubelet first evicts the pods that use more than they have requested.
*/}}
{{- define "ohmline.resources" -}}
{{- $resources := deepCopy (first .) -}}
{{- if not (hasKey ($resources.limits | default dict) "ephemeral-storage") -}}
  {{- $request := printf "%dMi" (div (include "ohmline.megabytes" (last .)) 4) -}}
  {{- $_ := set $resources "requests" (merge ($resources.requests | default dict) (dict "ephemeral-storage" $request)) -}}
{{- end -}}
{{- toJson $resources -}}
{{- end }}

{{/* What every container has. Takes the root and an image. */}}
{{- define "ohmline.containerBasics" -}}
image: {{ include "ohmline.image" . | quote }}
imagePullPolicy: {{ (first .).Values.images.pullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end }}

{{/* A container that runs one step of the setup. Takes the root, the step and its argument. */}}
{{- define "ohmline.step" -}}
{{ include "ohmline.containerBasics" (list (first .) "services") }}
args: {{ concat (list "node" "/opt/ohmline/app/apps/cli/dist/cluster/main.js") (rest .) | toJson }}
resources:
  requests: { cpu: 10m, memory: 128Mi, ephemeral-storage: 16Mi }
  limits: { memory: 512Mi }
{{- end }}

{{/* Takes `secrets`, each a Secret and its key, and `plain` variables, which may refer to those. */}}
{{- define "ohmline.env" -}}
{{- range $name, $source := .secrets }}
{{- if not (hasKey ($.plain | default dict) $name) }}
- name: {{ $name }}
  valueFrom:
    secretKeyRef: { name: {{ first $source | quote }}, key: {{ last $source }} }
{{- end }}
{{- end }}
{{- range $name, $value := .plain }}
- name: {{ quote $name }}
  value: {{ ternary $value (toJson $value) (kindIs "string" $value) | quote }}
{{- end }}
{{- end }}

{{/*
The pod of a service or a worker. Takes `root`, `component`, `folder`, `values` (the service's or the pool's),
`secrets`, `plain`, `ports`, `scratch`, `graceSeconds`, for a worker `pool`, and `account` if it has one of its own.
*/}}
{{- define "ohmline.pod" -}}
{{- $root := .root -}}
{{- $all := $root.Values -}}
{{- $servesTls := and $all.tls.secret (hasKey .ports "http") -}}
{{- $plain := merge (dict "OHMLINE_HOST" (include "ohmline.host" $root) "OHMLINE_LOG_LEVEL" $all.logLevel "TMPDIR" "/tmp" "HOME" "/tmp") .plain -}}
{{- if $servesTls }}
{{- $plain = merge $plain (dict "OHMLINE_TLS_CERT_FILE" "/etc/ohmline/tls/tls.crt" "OHMLINE_TLS_KEY_FILE" "/etc/ohmline/tls/tls.key") }}
{{- end }}
{{- if $all.tls.authorities }}
{{- $plain = merge $plain (dict "NODE_EXTRA_CA_CERTS" "/etc/ohmline/authorities/ca.crt" "SSL_CERT_FILE" "/etc/ohmline/authorities/ca.crt") }}
{{- end }}
{{- with $all.monitoring.otlpEndpoint }}
{{- $plain = merge $plain (dict "OTEL_EXPORTER_OTLP_ENDPOINT" . "OTEL_TRACES_SAMPLER" "parentbased_traceidratio" "OTEL_TRACES_SAMPLER_ARG" (toJson $all.monitoring.traceRatio)) }}
{{- end }}
{{- $sshSecret := get .values "sshSecret" }}
{{- if $sshSecret }}
{{- $_ := set $plain "GIT_SSH_COMMAND" "ssh -i /etc/ohmline/ssh/ssh-privatekey -o UserKnownHostsFile=/etc/ohmline/ssh/known_hosts -o BatchMode=yes" }}
{{- end }}
{{- $isJob := eq (get .values "mode") "job" }}
{{- /* A Job ends by itself, and its node should stay until then. */}}
{{- $discardable := ternary list (ternary (list "scratch" "shared-memory") (list "scratch") (hasKey . "pool")) $isJob }}
{{- range $given := list $all.env .values.env }}
{{- range $name, $value := $given }}{{ $_ := set $plain $name $value }}{{ end }}
{{- end -}}
metadata:
  labels:
    {{- include "ohmline.selector" (list $root .component) | nindent 4 }}
    ohmline.io/role: {{ ternary "worker" "service" (hasKey . "pool") }}
    {{- with .pool }}
    ohmline.io/pool: {{ . }}
    {{- end }}
  {{- include "ohmline.podAnnotations" (concat (list $root .values) $discardable) | nindent 2 }}
spec:
  {{- include "ohmline.podBasics" (list $root .values) | nindent 2 }}
  serviceAccountName: {{ include "ohmline.name" $root }}-{{ if .pool }}worker{{ else if eq .component "runtime" }}runtime{{ else }}{{ .account | default "service" }}{{ end }}
  terminationGracePeriodSeconds: {{ .graceSeconds }}
  {{- if $isJob }}
  restartPolicy: OnFailure
  {{- end }}
  {{- /* Workers are not spread, so that an autoscaler can give their nodes back. */}}
  {{- if not .pool }}
  topologySpreadConstraints:
    - topologyKey: topology.kubernetes.io/zone
      maxSkew: 1
      whenUnsatisfiable: ScheduleAnyway
      labelSelector:
        matchLabels: {{- include "ohmline.selector" (list $root .component) | nindent 10 }}
  # Not a second constraint, because nodes without a zone would then count for neither.
  affinity:
    podAntiAffinity:
      preferredDuringSchedulingIgnoredDuringExecution:
        - weight: 100
          podAffinityTerm:
            topologyKey: kubernetes.io/hostname
            labelSelector:
              matchLabels: {{- include "ohmline.selector" (list $root .component) | nindent 16 }}
  {{- end }}
  containers:
    - name: {{ .folder }}
      {{- include "ohmline.containerBasics" (list $root (get .values "image" | default "services")) | nindent 6 }}
      args: [node, /opt/ohmline/app/services/{{ .folder }}/dist/main.js]
      env:
        {{- if .pool }}
        - name: OHMLINE_WORKER_NAME
          valueFrom:
            fieldRef: { fieldPath: metadata.name }
        {{- if not (hasKey $plain "OHMLINE_MEMORY_MEGABYTES") }}
        - name: OHMLINE_MEMORY_MEGABYTES
          valueFrom:
            resourceFieldRef: { resource: limits.memory, divisor: 1Mi }
        {{- end }}
        {{- end }}
        {{- include "ohmline.env" (dict "secrets" .secrets "plain" $plain) | indent 8 }}
      {{- with concat $all.envFrom .values.envFrom }}
      envFrom: {{ toJson . }}
      {{- end }}
      ports:
        {{- range $name, $port := merge (dict "ops" 9464) .ports }}
        - { name: {{ $name }}, containerPort: {{ $port }} }
        {{- end }}
      # Only readiness asks MongoDB and NATS, so their outage restarts nothing.
      startupProbe:
        httpGet: { path: /healthz, port: ops }
        periodSeconds: 2
        failureThreshold: 90
      livenessProbe:
        httpGet: { path: /healthz, port: ops }
        timeoutSeconds: 5
        failureThreshold: 6
      readinessProbe:
        httpGet: { path: /readyz, port: ops }
        periodSeconds: 5
        timeoutSeconds: 4
      {{- if .ports }}
      # Connections arrive until every node has heard that the pod is going.
      lifecycle:
        preStop:
          sleep: { seconds: 5 }
      {{- end }}
      resources: {{ include "ohmline.resources" (list .values.resources .scratch) }}
      volumeMounts:
        - { name: scratch, mountPath: /tmp }
        {{- if .pool }}
        - { name: shared-memory, mountPath: /dev/shm }
        {{- end }}
        {{- if $servesTls }}
        - { name: tls, mountPath: /etc/ohmline/tls, readOnly: true }
        {{- end }}
        {{- if $all.tls.authorities }}
        - { name: authorities, mountPath: /etc/ohmline/authorities, readOnly: true }
        {{- end }}
        {{- if $sshSecret }}
        - { name: ssh, mountPath: /etc/ohmline/ssh, readOnly: true }
        {{- end }}
  volumes:
    - { name: scratch, emptyDir: { sizeLimit: {{ toJson .scratch }} } }
    {{- if .pool }}
    - { name: shared-memory, emptyDir: { medium: Memory } }
    {{- end }}
    {{- if $servesTls }}
    - { name: tls, secret: { secretName: {{ quote $all.tls.secret }} } }
    {{- end }}
    {{- with $all.tls.authorities }}
    - { name: authorities, configMap: { name: {{ quote . }} } }
    {{- end }}
    {{- with $sshSecret }}
    - { name: ssh, secret: { secretName: {{ quote . }} } }
    {{- end }}
{{- end }}

{{/* A bundled server's StatefulSet and Service. Takes `root`, `component`, `values`, `port` and `pod`, the rest of its spec. */}}
{{- define "ohmline.server" -}}
{{- $named := list .root .component -}}
apiVersion: v1
kind: Service
metadata: {{- include "ohmline.metadata" $named | nindent 2 }}
spec:
  selector: {{- include "ohmline.selector" $named | nindent 4 }}
  ports: [{ name: tcp, port: {{ .port }} }]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "ohmline.metadata" $named | nindent 2 }}
spec:
  replicas: 1
  serviceName: {{ include "ohmline.name" .root }}-{{ .component }}
  selector:
    matchLabels: {{- include "ohmline.selector" $named | nindent 6 }}
  template:
    metadata:
      labels: {{- include "ohmline.selector" $named | nindent 8 }}
      {{- include "ohmline.podAnnotations" (list .root .values "scratch") | nindent 6 }}
    spec:
      automountServiceAccountToken: false
      {{- include "ohmline.podBasics" (list .root .values) | nindent 6 }}
      {{- .pod | nindent 6 }}
      volumes: [{ name: scratch, emptyDir: { sizeLimit: 100Mi } }]
  volumeClaimTemplates:
    - apiVersion: v1
      kind: PersistentVolumeClaim
      metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .values.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests: { storage: {{ toJson .values.storage }} }
{{- end }}
