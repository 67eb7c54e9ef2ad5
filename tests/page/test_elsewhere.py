"""The main path in Firefox, behind a proxy that adds a prefix, on a large collection."""

import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest
from browsing import enter, fit_topics, page_of, press, says, tab
from playwright.sync_api import expect, sync_playwright
from service import eventually, serving

from wfr_graph import FamilyStore

FIREFOX, NGINX = shutil.which("firefox-esr") or shutil.which("firefox"), shutil.which("nginx")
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
        fit_topics(store, 20_400, half=lambda row, _: row % 2)
    (more := tmp_path / "more.csv").write_text(
        "id,text\n" + "a1,Where is my parcel?\nb2,Refund me\n"
    )
    with (
        serving(path) as service,
        proxy_for(service, tmp_path) as address,
        sync_playwright() as playwright,
        playwright.firefox.launch(channel="moz-firefox", executable_path=FIREFOX) as firefox,
        page_of(firefox, address) as page,
    ):
        says(page, "random sample of 10,000", "#caption")
        page.click("button.family:has-text('late refund')")
        press(page, "Rename")
        enter(page, "Refunds")
        says(page, "Refunds", "#bar")
        press(page, "Merge")
        page.click("dialog .family:has-text('wrong invoice')")
        says(page, "10,200 members", "#status")
        press(page, "Undo")
        says(page, "5,100 members", "#status")
        press(page, "Filter…")
        page.get_by_label("Field").select_option("half")
        page.get_by_role("checkbox", name="1", exact=True).check()
        press(page, "Apply")
        says(page, "10,200 records in the filter", "#about")
        tab(page, "Breakdown")
        expect(page.locator("button.family")).to_have_count(4)

        press(page, "New collection")
        enter(page, "tickets")
        says(page, "Choose a file", "#welcome")
        page.set_input_files("input[type=file]", more)
        press(page, "Start")
        says(page, "in 2 records")
        assert page.url.startswith(f"{address}?collection=tickets")
