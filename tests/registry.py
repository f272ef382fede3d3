"""A stand-in for the Schema Registry's REST API: enough for Confluent's serialisers, and for ccount."""

import base64
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit
from uuid import uuid4

from confluent_kafka.schema_registry import SchemaRegistryClient

USERNAME, PASSWORD = "reader", "hunter2-registry"


class FakeRegistry:
    """While `outage` is an HTTP status, it answers everything with that."""

    def __init__(self, tls=None):
        self.schemas, self.outage = [], None
        self.lookups = 0
        self.has_guids = True
        self.contexts = {}  # by subject: the schema that an id means there
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, body = registry._answer(self)
                data = json.dumps(body).encode()
                self.send_response(status)
                self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
                self.send_header("Content-Length", str(len(data)))
                self.end_headers()
                self.wfile.write(data)

            do_POST = do_GET

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self._server.server_port}"
        self.settings = {"url": self.url, "username": USERNAME, "password": PASSWORD}

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def client(self):
        return SchemaRegistryClient({"url": self.url, "basic.auth.user.info": f"{USERNAME}:{PASSWORD}"})

    def _answer(self, request):
        url = urlsplit(request.path)
        kind, name, *rest = map(unquote, url.path.strip("/").split("/"))
        sent = request.rfile.read(int(request.headers.get("Content-Length", 0)))
        if self.outage:
            return self.outage, {"message": "down"}
        if request.headers["Authorization"] != "Basic " + base64.b64encode(f"{USERNAME}:{PASSWORD}".encode()).decode():
            return 401, {"error_code": 401}
        if kind not in ("schemas", "subjects"):
            return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        versions = [each for each in self.schemas if each["subject"] == name]
        if sent:
            schema = {key: value for key, value in json.loads(sent).items() if value not in (None, "AVRO")}
            found = next((each for each in versions if schema.items() <= each.items()), None)
            if not found:
                found = schema | {"subject": name, "id": len(self.schemas) + 1, "version": len(versions) + 1}
                self.schemas.append(found := found | {"guid": str(uuid4())})
            return 200, found
        if kind == "schemas" and (own := self.contexts.get(*parse_qs(url.query).get("subject", [""]))):
            return 200, own
        self.lookups += 1
        if name == "guids" and not self.has_guids:
            return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        if name == "guids":
            found = [each for each in self.schemas if each["guid"] == rest[0]]
            return (200, found[0]) if found else (404, {"error_code": 40403})
        if rest[-1] == "subjects":
            return 200, [self.schemas[int(rest[0]) - 1]["subject"]]
        if kind == "schemas" and int(rest[-1]) >= 2**31:
            return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
        number, options = int(rest[-1]), self.schemas if kind == "schemas" else versions
        if not 0 < number <= len(options):
            return 404, {"error_code": 40403 if kind == "schemas" else 40402}
        found = options[number - 1]
        if found.get("schemaType") == "PROTOBUF" and parse_qs(url.query).get("format") != ["serialized"]:
            return 200, found | {"schema": found.get("source", "source that cannot be compiled;")}
        return 200, found
