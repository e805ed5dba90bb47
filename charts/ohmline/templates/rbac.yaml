{{- range list "service" "worker" "runtime" }}
---
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "ohmline.metadata" (list $ .) | nindent 2 }}
automountServiceAccountToken: {{ eq . "runtime" }}
{{- end }}
{{- if or .Values.blobs.url .Values.backups.url }}
---
# So that a workload identity opens the object store to store-svc and the backups alone.
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "ohmline.metadata" (list . "store") | nindent 2 }}
  annotations: {{ toJson .Values.blobs.serviceAccountAnnotations }}
automountServiceAccountToken: false
{{- end }}

{{- $workloads := dict "deployment" list "job" list }}
{{- range include "ohmline.pools" . | fromJsonArray }}
{{- $_ := set $workloads .mode (append (get $workloads .mode) .workload) }}
{{- end }}
{{- if or $workloads.deployment $workloads.job }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "ohmline.metadata" (list . "runtime") | nindent 2 }}
rules:
  - { apiGroups: [''], resources: [pods], verbs: [list] }
  {{- with $workloads.deployment }}
  # For the annotation that makes idle workers go first.
  - { apiGroups: [''], resources: [pods], verbs: [patch] }
  - { apiGroups: [apps], resources: [deployments], verbs: [get], resourceNames: {{ toJson . }} }
  - { apiGroups: [apps], resources: [deployments/scale], verbs: [update], resourceNames: {{ toJson . }} }
  {{- end }}
  {{- with $workloads.job }}
  - { apiGroups: [''], resources: [podtemplates], verbs: [get], resourceNames: {{ toJson . }} }
  - { apiGroups: [batch], resources: [jobs], verbs: [list, create, delete] }
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "ohmline.metadata" (list . "runtime") | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ include "ohmline.name" . }}-runtime }
subjects: [{ kind: ServiceAccount, name: {{ include "ohmline.name" . }}-runtime, namespace: {{ quote .Release.Namespace }} }]
{{- end }}
