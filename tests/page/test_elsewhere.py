"""The main path in Firefox, behind a proxy that adds a prefix, on a large collection."""

import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest
from browsing import fit_topics
from firefox import FIREFOX, firefox_in
from service import eventually, serving

from wfr_graph import FamilyStore

NGINX = shutil.which("nginx")
CONFIGURATION = """
daemon off; master_process off; pid nginx.pid; events {}
http {
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path a; uwsgi_temp_path b; scgi_temp_path c;
    server {
        listen 127.0.0.1:PORT;
        location /team/topics/ { proxy_pass SERVICE/; proxy_set_header Host $http_host; }
    }
}
"""


@contextmanager
def proxy_for(service, folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    text = CONFIGURATION.replace("PORT", str(port)).replace("SERVICE", service.address)
    (folder / "nginx.conf").write_text(text)
    with subprocess.Popen([NGINX, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            eventually((folder / "nginx.pid").exists)
            yield f"http://127.0.0.1:{port}/team/topics/"
        finally:
            process.terminate()


@pytest.mark.skipif(not (FIREFOX and NGINX), reason="Firefox or nginx is not installed")
def test_the_main_path(tmp_path):
    with FamilyStore(path := tmp_path / "a.db") as store:
        families = fit_topics(store, 20_400, half=lambda row, _: row % 2)
        own, other = (store.family(families[t]).size for t in ("late refund", "wrong invoice"))
    (more := tmp_path / "more.csv").write_text("id,text\na1,Where is my parcel?\nb2,Refund me\n")
    with (
        serving(path) as service,
        proxy_for(service, tmp_path) as address,
        firefox_in(tmp_path) as firefox,
    ):
        firefox.call("Navigate", url=address)
        firefox.says("random sample of 10,000", "caption")
        firefox.press("late refund")
        firefox.press("Rename")
        firefox.enter("Refunds")
        firefox.says("Refunds", "bar")
        firefox.press("Merge")
        firefox.press("wrong invoice", "//dialog")
        firefox.says(f"{own + other:,} members", "status")
        firefox.press("Undo")
        firefox.says(f"{own:,} members", "status")
        firefox.press("Filter…")
        firefox.click("//option[.='half']")
        firefox.click("//dialog//label[span[1]='1']/input")
        firefox.press("Apply")
        firefox.says("10,200 records in the filter", "about")
        firefox.press("Breakdown")
        firefox.says("10,200 records are in a family", "status")

        firefox.press("New collection")
        firefox.enter("tickets")
        firefox.says("Choose a file", "welcome")
        firefox.type("//input[@type='file']", str(more))
        firefox.press("Start")
        firefox.says("in 2 records", "notice")
        assert firefox.call("GetCurrentURL")["value"].startswith(f"{address}?collection=tickets")
