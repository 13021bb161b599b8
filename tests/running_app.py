"""The app as users run it, in a process of its own, and a client of its routes."""

import http.client
import json
import os
import subprocess
import sys
from contextlib import closing, contextmanager
from urllib.parse import parse_qs, urlsplit

from matplotlib import get_cachedir

from browser import wait_for
from eit_fenicsx.app.folder import WorkFolder
from eit_fenicsx.storage.cache import cache_folder

EIT = [sys.executable, "-m", "eit_fenicsx"]


class RunningApp:
    def __init__(self, process, root, log):
        self.process, self.log = process, log
        self.address = process.stdout.readline().strip()
        assert self.address, log.read_text()
        self.folder = WorkFolder(root)
        parts = urlsplit(self.address)
        self.port, self.token = parts.port, parse_qs(parts.query)["token"][0]

    def ask(self, method, target, body=None, headers=None):
        """Make a request exactly as given, and return the answer's status, headers and body."""
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=300)) as link:
            link.request(method, target, body, headers or {})
            answer = link.getresponse()
            return answer.status, answer.headers, answer.read()

    def call(self, path, body=None, method=None, status=200):
        """Call a route as the page does, and return its JSON, or else its bytes."""
        method = method or ("GET" if body is None else "POST")
        sent = body if body is None or isinstance(body, bytes) else json.dumps(body)
        found, headers, content = self.ask(method, f"/{self.token}/{path}", sent)
        assert found == status, content
        return json.loads(content) if headers["Content-Type"] == "application/json" else content

    def locate_socket(self, path):
        return f"ws://127.0.0.1:{self.port}/{self.token}/{path}"

    def wait_until_settled(self, kind, id):
        """Wait until a file is read or a job has ended, and return its record."""
        busy = "simulating", "reading", "queued", "running"
        wait_for(lambda: self.folder.get(kind, id)["state"] not in busy, 500)
        return self.folder.get(kind, id)

    def upload(self, files):
        """Bring in contents by their names as the page does, and return what was made of them."""
        listed = [{"name": name, "size": len(content)} for name, content in files.items()]
        batch = f"api/uploads/{self.call('api/uploads', {'files': listed})['id']}"
        for k, content in enumerate(files.values()):
            self.call(f"{batch}/{k}", content, "PUT")
        return self.call(batch, {})

    def add_example(self, key):
        """Simulate an example, and return the request that it suggests."""
        item = self.wait_until_settled("data", self.call("api/examples", {"key": key})["id"])
        assert item["state"] == "ready", item
        return item["suggestion"] | {"data": [item["id"]]}

    def run_job(self, request):
        """Run a job to its end, and return its record."""
        return self.wait_until_settled("results", self.call("api/results", request)["id"])

    def show(self, browser, screen=""):
        """Load the page anew, at a screen such as "results/3"."""
        browser.call("/url", url="about:blank")
        browser.call("/url", url=f"{self.address}#/{screen}")
        browser.wait("$('#screen h1')")


@contextmanager
def run_app(root, command=EIT, flags=("--no-browser",), **options):
    """Run `eit app` on a work folder. It must end cleanly, and never print a traceback."""
    log = root.with_name(f"app-{len(list(root.parent.glob('*.log')))}.log")
    # Left to itself, each work folder would compile the forms and list the fonts anew.
    caches = {"EIT_CACHE_DIR": cache_folder("forms").parent, "MPLCONFIGDIR": get_cachedir()}
    options.setdefault("env", os.environ | caches)
    arguments = [*command, "app", "--port", "0", *flags, "--folder", str(root)]
    with (
        log.open("w") as errors,
        subprocess.Popen(
            arguments, stdout=subprocess.PIPE, stderr=errors, text=True, **options
        ) as process,
    ):
        try:
            yield RunningApp(process, root, log)
        finally:
            process.terminate()
    assert "Traceback" not in log.read_text(), log.read_text()
