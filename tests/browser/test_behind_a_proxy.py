"""The nginx set-up of docs/server.md, on loopback."""

import base64
import hashlib
import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.browser.driver import NO_WEBGL, Visitor, running_dashboard
from tests.survey.made_up import prices

MANUAL = Path(__file__).parents[2] / "docs" / "server.md"
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
pytestmark = pytest.mark.skipif(NGINX is None, reason="nginx is not installed")


@contextmanager
def proxy(folder, port, address):
    location = re.search(r"```nginx\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)[1]
    location = location.replace("http://127.0.0.1:8501", address).replace(
        "/etc/nginx/krimi.passwords", str(folder / "passwords")
    )
    (folder / "passwords").write_bytes(b"staff:{SHA}" + base64.b64encode(hashlib.sha1(b"made-up").digest()))
    scratch = " ".join(
        f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid {folder}/pid; events {{}} "
        f"http {{ access_log off; {scratch} server {{ listen 127.0.0.1:{port}; {location} }} }}"
    )
    process = subprocess.Popen([NGINX, "-e", "stderr", "-c", folder / "nginx.conf"])
    try:
        while not (folder / "pid").exists():
            assert process.poll() is None
            time.sleep(0.05)
        yield
    finally:
        process.terminate()
        process.wait()


def test_pages_uploads_and_downloads_work_under_a_path_with_a_password(browser_context, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
    public = f"http://127.0.0.1:{port}/krimi"
    prices().to_csv(tmp_path / "mine.csv", index=False)
    with running_dashboard("--public-url", public) as address, proxy(tmp_path, port, address):
        assert browser_context.request.get(f"{public}/").status == 401
        login = {"username": "staff", "password": "made-up"}
        with browser_context.browser.new_context(http_credentials=login) as context:
            context.add_init_script(NO_WEBGL)
            visitor = Visitor(context.new_page(), public).open(
                "upload", up_map="bavaria", methods="regression"
            )
            visitor.upload("prices", tmp_path / "mine.csv").main.get_by_role(
                "button", name="Show the price map"
            ).click()
            visitor.wait_for_text("mine ·").painted("column-0")
            assert visitor.page.request.get(f"{public}/krimi/deck.js").ok
            visitor.open("download", **visitor.parameters)
            with visitor.page.expect_download() as started:
                visitor.main.get_by_role("button", name="CSV", exact=False).first.click()
            assert started.value.path().read_text("utf-8").count("\n") == 97
