origin: "{{.Origin}}"
cache: {disk: {path: "{{.Dir}}/tiles"}}
upstream: {max_requests: {{.Concurrency}}}
prefetch: {model: none}
