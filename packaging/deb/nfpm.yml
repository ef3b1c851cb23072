# Read by scripts/release.sh, from the project's top directory.
name: foretile
arch: ${ARCH}
version: ${DEB_VERSION}
version_schema: none
section: web
priority: optional
maintainer: ${MAINTAINER}
license: Apache-2.0
description: |
  caching proxy for map tile servers
  foretile stands in front of GeoServer, MapProxy or any XYZ or WMTS source,
  keeps tiles in memory, on disk and in Redis, and fetches ahead of clients.
depends: [passwd]
recommends: [ca-certificates]

scripts:
  preinstall: packaging/deb/preinst
  postinstall: packaging/deb/postinst
  preremove: packaging/deb/prerm
  postremove: packaging/deb/postrm

umask: 0o022
contents:
  - {src: "dist/foretile-linux-${ARCH}", dst: /usr/bin/foretile, expand: true, file_info: {mode: 0755}}
  - {src: packaging/foretile.service, dst: /lib/systemd/system/foretile.service}
  - {src: packaging/foretile.socket, dst: /lib/systemd/system/foretile.socket}
  - {src: packaging/foretile.yaml, dst: /etc/foretile/foretile.yaml, type: config|noreplace, file_info: {mode: 0640, group: foretile}}
  - {src: packaging/environment, dst: /etc/foretile/environment, type: config|noreplace, file_info: {mode: 0640, group: foretile}}
  - {src: packaging/deb/logrotate, dst: /etc/logrotate.d/foretile, type: config|noreplace}
  - {src: dist/completions/bash, dst: /usr/share/bash-completion/completions/foretile}
  - {src: dist/completions/zsh, dst: /usr/share/zsh/vendor-completions/_foretile}
  - {src: dist/completions/fish, dst: /usr/share/fish/vendor_completions.d/foretile.fish}
  - {src: packaging/monitoring/alerts.yml, dst: /usr/share/foretile/alerts.yml}
  - {src: packaging/monitoring/grafana.json, dst: /usr/share/foretile/grafana.json}
  - {src: packaging/kubernetes/foretile.yml, dst: /usr/share/doc/foretile/packaging/kubernetes/foretile.yml}
  - {src: docs/, dst: /usr/share/doc/foretile/docs, type: tree}
  - {src: README.md, dst: /usr/share/doc/foretile/README.md}
  - {src: dist/copyright, dst: /usr/share/doc/foretile/copyright}
