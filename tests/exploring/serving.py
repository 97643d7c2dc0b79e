import http.client
import json
import queue
import threading
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import cdp_benders


class Client:
    """Asks as the page does."""

    def __init__(self, address):
        self.address = address
        self.revision = -1
        self.plan = None

    def request(self, action, body=b"{}", headers=(), path=None):
        parts = urlsplit(self.address)
        connection = http.client.HTTPConnection(parts.netloc)
        connection.request("POST", (path or parts.path) + action, body, dict(headers))
        response = connection.getresponse()
        return response.status, json.loads(response.read())

    def ask(self, action, **message):
        status, answer = self.request(action, json.dumps({"revision": self.revision, **message}))
        assert status == 200, answer
        if isinstance(answer, dict) and answer.get("plan"):
            self.revision, self.plan = answer["revision"], answer["plan"]
        return answer

    def edit(self, kind, site="", **more):
        self.ask("edit", edit={"kind": kind, "site": site, **more})

    def wait(self):
        while self.ask("status")["working"]:
            time.sleep(0.02)
        return self


@contextmanager
def serving(study, out, **options):
    addresses, stop = queue.Queue(), threading.Event()
    options |= {"out": out, "browser": False, "ready": addresses.put, "stop": stop}
    server = threading.Thread(target=cdp_benders.explore, args=(study,), kwargs=options)
    server.start()
    try:
        yield Client(addresses.get(timeout=60)).wait()
    finally:
        stop.set()
        server.join()
