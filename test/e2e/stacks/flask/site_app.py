"""The pages of pages.txt in Flask, at the root and under /app."""
import os
from urllib.parse import quote

from flask import Flask, request
from werkzeug.middleware.dispatcher import DispatcherMiddleware

site = Flask(__name__)
record = open(os.environ["RECORD"], "a", buffering=1)


def run(id=""):
    page = f"{request.method} {quote(request.endpoint)} {quote(id)}"
    record.write(f"{request.headers.get('X-Number')} {page}\n")
    return page, {"X-Page": page}


@site.after_request
def drain(response):
    """gunicorn resets the connection if a body was left unread."""
    request.get_data()
    return response


for path in open("pages.txt", encoding="utf-8").read().split():
    site.add_url_rule(path.replace("{id}", "<id>"), path, run, methods=["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"])

application = DispatcherMiddleware(site, {"/app": site})
