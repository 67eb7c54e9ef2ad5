"""An ordinary Firefox, driven by its protocol Marionette. Playwright drives only its own build."""

import json
import shutil
import socket
import subprocess
from contextlib import contextmanager

from service import eventually

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
ENTER = "\ue007"


class Firefox:
    def __init__(self, stream):
        self._stream = stream
        self._receive()
        self.call("NewSession")

    def _receive(self):
        length = b"".join(iter(lambda: self._stream.read(1) or b":", b":"))
        return json.loads(self._stream.read(int(length)))

    def call(self, command, **arguments):
        message = json.dumps([0, 1, f"WebDriver:{command}", arguments])
        self._stream.write(f"{len(message)}:{message}".encode())
        self._stream.flush()
        _, _, error, result = self._receive()
        assert not error, error
        return result

    def find(self, path):
        found = eventually(lambda: self.call("FindElements", using="xpath", value=path))
        return next(iter(found[0].values()))

    def says(self, text, where):
        self.find(f"//*[@id='{where}'][contains(., '{text}')]")

    def click(self, path):
        self.call("ElementClick", id=self.find(path))

    def press(self, text, within=""):
        self.click(f"{within}//button[contains(., '{text}')][@aria-disabled='false']")

    def type(self, path, text):
        self.call("ElementSendKeys", id=self.find(path), text=text)

    def enter(self, text):
        for keys in (text, ENTER):
            self.type("//dialog//input", keys)


@contextmanager
def firefox_in(folder):
    (folder / "user.js").write_text('user_pref("marionette.port", 0);')
    port, command = folder / "MarionetteActivePort", [FIREFOX, "--headless", "--marionette"]
    with subprocess.Popen([*command, "--profile", folder]) as process:
        try:
            number = int(eventually(lambda: port.exists() and port.read_text()))
            with socket.create_connection(("127.0.0.1", number), 120) as connection:
                yield Firefox(connection.makefile("rwb"))
        finally:
            process.terminate()
