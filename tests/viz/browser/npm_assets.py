"""Solara's scripts and fonts for a Solara that has no `solara-assets`, taken from npm.

Solara's server fetches what its page asks for from a CDN, and keeps it. This stands in for the CDN,
so that the tests need only a package registry.
"""

import re
import subprocess
import tarfile
import tempfile
import threading
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib import metadata
from pathlib import Path

ASSET = re.compile(r"/+((?:@[\w.-]+/)?\w[\w.-]*@[\w.^~-]+)/([^?]+)")
"""A package with its version, and a file in it."""


@cache
def files_of(package):
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["npm", "pack", "--silent", package], cwd=folder, check=True)
        with tarfile.open(next(Path(folder).glob("*.tgz"))) as archive:
            files = [member for member in archive if member.isfile()]
            return {each.name.partition("/")[2]: archive.extractfile(each).read() for each in files}


class Assets(BaseHTTPRequestHandler):
    def do_GET(self):
        asked = ASSET.match(self.path)
        content = asked and files_of(asked[1]).get(asked[2])
        self.send_response(200 if content else 404)
        self.end_headers()
        self.wfile.write(content or b"")


@contextmanager
def assets_at_hand():
    """The environment variables with which a Solara server finds its assets."""
    if any(metadata.distributions(name="solara-assets")):
        yield {}
        return
    with HTTPServer(("127.0.0.1", 0), Assets) as cdn:
        threading.Thread(target=cdn.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{cdn.server_port}/"
        yield {"SOLARA_ASSETS_CDN": address, "SOLARA_ASSETS_PROXY": "true"}
        cdn.shutdown()
