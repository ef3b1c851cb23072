listen: {{.Address}}
admin: {listen: "{{.Admin}}"}
{{if .Certificate}}tls: {cert: {{.Certificate}}, key: {{.Certificate}}}{{end}}
layers:
{{- range $layer, $_ := .Layers}}
  {{$layer}}: {url: "http://{{$.Origin}}/{{$layer}}/{z}/{x}/{y}.png"}
{{- end}}
{{.Settings}}
