FROM debian:bookworm-slim
RUN apt-get update \
  && apt-get install -y --no-install-recommends mapproxy gunicorn \
  && rm -rf /var/lib/apt/lists/*
USER nobody
CMD ["gunicorn", "--bind", "0.0.0.0:8080", "--threads", "4", "mapproxy.wsgiapp:make_wsgi_app('/etc/mapproxy.yml')"]
