{{/* Short enough for "-pool-" and a pool's name to follow. */}}
{{- define "ohmline.name" -}}
{{- ternary .Release.Name (print .Release.Name "-ohmline") (contains "ohmline" .Release.Name) | trunc 36 | trimSuffix "-" -}}
{{- end }}

{{- define "ohmline.secret" -}}
{{- .Values.existingSecret | default (print (include "ohmline.name" .) "-credentials") -}}
{{- end }}

{{- define "ohmline.instance" -}}
app.kubernetes.io/name: ohmline
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* Takes the root and a component. */}}
{{- define "ohmline.selector" -}}
{{ include "ohmline.instance" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* Takes the root and a component, and names an object for it. */}}
{{- define "ohmline.metadata" -}}
{{- $ := first . -}}
name: {{ include "ohmline.name" $ }}-{{ last . }}
namespace: {{ $.Release.Namespace | quote }}
labels:
  {{- include "ohmline.selector" . | nindent 2 }}
  app.kubernetes.io/version: {{ $.Chart.AppVersion | quote }}
  app.kubernetes.io/managed-by: {{ $.Release.Service }}
{{- end }}

{{/* Takes the root, and a key of `images` or an image's whole name. */}}
{{- define "ohmline.image" -}}
{{- $ := first . -}}
{{- $known := get $.Values.images (last .) -}}
{{- if kindIs "map" $known -}}
{{- list $.Values.images.registry $known.repository | compact | join "/" }}:{{ $known.tag | default $.Chart.AppVersion }}
{{- else -}}
{{- last . -}}
{{- end -}}
{{- end }}

{{- define "ohmline.scheme" -}}
{{- ternary "https" "http" (ne .Values.tls.secret "") -}}
{{- end }}

{{- define "ohmline.url" -}}
{{ include "ohmline.scheme" . }}://{{ include "ohmline.name" . }}-gateway:7420
{{- end }}

{{/* Takes the root, a user and the variable that holds its password. Kubernetes fills that in. */}}
{{- define "ohmline.natsUrl" -}}
{{- $ := first . -}}
{{- $url := $.Values.nats.url | default (printf "nats://%s-nats:4222" (include "ohmline.name" $)) -}}
{{- $parts := splitn "://" 2 $url -}}
{{ $parts._0 }}://{{ index . 1 }}:$({{ last . }})@{{ $parts._1 }}
{{- end }}

{{- define "ohmline.mongoUrl" -}}
{{- with .Values.mongodb.url -}}
{{ replace "://" (printf "://%s:$(MONGO_PASSWORD)@" $.Values.mongodb.user) . }}
{{- else -}}
mongodb://ohmline:$(MONGO_PASSWORD)@{{ include "ohmline.name" . }}-mongodb:27017/ohmline?authSource=admin&directConnection=true
{{- end -}}
{{- end }}

{{/* The address on which a pod listens. */}}
{{- define "ohmline.host" -}}
{{- ternary "::" "0.0.0.0" .Values.ipv6 -}}
{{- end }}

{{/* Takes a quantity, such as 20Gi, and gives it in whole mebibytes. */}}
{{- define "ohmline.megabytes" -}}
{{- $text := ternary . (toJson .) (kindIs "string" .) -}}
{{- $units := dict "" 1 "m" 0.001 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- divf (mulf (regexFind "^[0-9.]+" $text) (get $units (regexFind "[A-Za-z]*$" $text))) 1048576 | floor | int64 -}}
{{- end }}

{{/* Takes the root, and `secrets` and `plain` variables, to which it adds those that lead to the object store. */}}
{{- define "ohmline.addObjectStore" -}}
{{- $blobs := .root.Values.blobs -}}
{{- range $name, $given := dict "OHMLINE_BLOBS_URL" $blobs.url "AWS_REGION" $blobs.region "AWS_ENDPOINT_URL_S3" $blobs.endpoint -}}
  {{- if $given }}{{ $_ := set $.plain $name $given }}{{ end -}}
{{- end -}}
{{- range $name := ternary (list "AWS_ACCESS_KEY_ID" "AWS_SECRET_ACCESS_KEY") list (ne $blobs.existingSecret "") -}}
  {{- $_ := set $.secrets $name (list $blobs.existingSecret $name) -}}
{{- end -}}
{{- end }}

{{/* The pools with their defaults filled in, as JSON. */}}
{{- define "ohmline.pools" -}}
{{- $pools := list -}}
{{- range $name, $own := .Values.pools -}}
  {{- if kindIs "map" $own -}}
    {{- $pool := deepCopy $.Values.poolDefaults -}}
    {{- range $key, $value := $own }}{{ $_ := set $pool $key $value }}{{ end -}}
    {{- $_ := set $pool "name" $name -}}
    {{- $_ = set $pool "workload" (printf "%s-pool-%s" (include "ohmline.name" $) $name) -}}
    {{- $_ = set $pool "labels" ($pool.labels | default (list $name)) -}}
    {{- if gt (int $pool.minReplicas) (int $pool.maxReplicas) -}}
      {{- fail (printf "The pool %s has a minReplicas above its maxReplicas. Lower it." $name) -}}
    {{- end -}}
    {{- if not (or $pool.keySecret (has "*" $pool.buckets)) -}}
      {{- fail (printf "The pool %s is for some buckets, and the shared key opens all. Set its keySecret." $name) -}}
    {{- end -}}
    {{- if and $pool.queueName (ne $pool.mode "job") -}}
      {{- fail (printf "The pool %s has a queueName, and Kueue admits only Jobs. Set its mode to job." $name) -}}
    {{- end -}}
    {{- $pools = append $pools $pool -}}
  {{- end -}}
{{- end -}}
{{- toJson $pools -}}
{{- end }}
