{{- define "pattern-vne.image" -}}
{{- with .Values.image -}}
{{- $digest := ternary "" (print "@" .digest) (empty .digest) -}}
{{- print .repository ":" (default $.Chart.AppVersion .tag) $digest | quote -}}
{{- end -}}
{{- end -}}

{{/* What all our pods share. */}}
{{- define "pattern-vne.scheduling" -}}
{{- range $key, $value := pick .Values "imagePullSecrets" "nodeSelector" "priorityClassName" "tolerations" -}}
{{- if $value }}
{{ $key }}: {{ toJson $value }}
{{- end -}}
{{- end -}}
{{- end -}}

{{/* The namespace of the Lease and the history is ours to make, unless it is the release's or another made it. */}}
{{- define "pattern-vne.ownsNamespace" -}}
{{- if ne .Release.Namespace "pattern-vne" -}}
{{- $found := lookup "v1" "Namespace" "" "pattern-vne" -}}
{{- $name := dig "metadata" "annotations" "meta.helm.sh/release-name" "" $found -}}
{{- $namespace := dig "metadata" "annotations" "meta.helm.sh/release-namespace" "" $found -}}
{{- if or (not $found) (and (eq $name .Release.Name) (eq $namespace .Release.Namespace)) }}true{{ end -}}
{{- end -}}
{{- end -}}
