{{- $monitoring := .Values.monitoring }}
# Every service and worker, also while it is not ready: that is when its metrics matter.
apiVersion: v1
kind: Service
metadata: {{- include "ohmline.metadata" (list . "metrics") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "ohmline.instance" . | nindent 4 }}
  ports: [{ name: ops, port: 9464, targetPort: ops }]

{{- if $monitoring.prometheusOperator }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "ohmline.metadata" (list . "metrics") | nindent 2 }}
    {{- with $monitoring.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels: {{- include "ohmline.selector" (list . "metrics") | nindent 6 }}
  endpoints:
    - port: ops
      relabelings:
        - { targetLabel: job, replacement: ohmline }
        - { targetLabel: component, sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_component] }
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "ohmline.metadata" (list . "alerts") | nindent 2 }}
    {{- with $monitoring.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  {{- .Files.Get "alerts.yaml"
    | replace `job="ohmline"` (printf `job="ohmline", namespace=%q` .Release.Namespace)
    | replace "docs/runbooks.md" $monitoring.runbookUrl
    | nindent 2 }}
{{- end }}

{{- if $monitoring.dashboards }}
{{- range $path, $_ := .Files.Glob "dashboards/*.json" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "ohmline.metadata" (list $ (print "dashboard-" (base $path | trimSuffix ".json"))) | nindent 2 }}
    {{- with $monitoring.dashboardLabels }}{{ toYaml . | nindent 4 }}{{ end }}
data:
  ohmline-{{ base $path }}: | {{- $.Files.Get $path | nindent 4 }}
{{- end }}
{{- end }}
