"""MapProxy as a WSGI application that notes each request before it answers.

gunicorn's own access log is written after the answer, so a test could read it too soon.
"""
import json

from mapproxy.wsgiapp import make_wsgi_app

mapproxy = make_wsgi_app("mapproxy.yaml")


def app(environ, start_response):
    headers = {
        name[5:].replace("_", "-").title(): [value]
        for name, value in environ.items()
        if name.startswith("HTTP_")
    }
    line = {"Method": environ["REQUEST_METHOD"], "URL": environ["RAW_URI"], "Header": headers}
    with open("requests.jsonl", "a") as log:
        log.write(json.dumps(line) + "\n")
    return mapproxy(environ, start_response)
