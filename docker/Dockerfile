# Build from the project's top directory: docker build -f docker/Dockerfile -t foretile .
FROM --platform=$BUILDPLATFORM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY cmd cmd
COPY proxy proxy
COPY cache cache
COPY upstream upstream
COPY config config
COPY tile tile
COPY internal internal
ARG TARGETARCH
ARG VERSION=dev
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath -ldflags "-s -w -X main.version=$VERSION" -o /foretile ./cmd/foretile

# Alpine supplies the certificate authorities, and wget for the health check.
FROM alpine:3.22
RUN adduser -D -H -u 10001 foretile && install -d -o foretile -g foretile /var/cache/foretile
COPY LICENSE NOTICE /usr/share/doc/foretile/
COPY --from=build /foretile /usr/local/bin/foretile
USER 10001:10001
EXPOSE 8090
HEALTHCHECK --interval=10s --timeout=3s --start-period=30s \
  CMD ["wget", "-q", "-Y", "off", "-O", "/dev/null", "http://127.0.0.1:8091/readyz"]
ENTRYPOINT ["foretile"]
CMD ["serve"]
