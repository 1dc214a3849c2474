"""Drives headless Chromium with real mouse and key events, through its DevTools pipe."""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "google-chrome", "chromium-browser"))), None
)


def browser_command(profile):
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    command = [BROWSER, "--headless", "--no-first-run", *(f"--disable-{part}" for part in quiet)]
    return [*command, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Browser:
    def __init__(self, profile):
        # Chromium reads commands from descriptor 3, and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        command += [*browser_command(profile), "--remote-debugging-pipe", "--window-size=1300,900"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.session, self.count, self.pending, self.errors = {}, 0, b"", []

    def close(self):
        self.process.terminate()
        self.process.communicate()

    def send(self, method, **params):
        self.count += 1
        message = {"id": self.count, "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(message).encode() + b"\0")
        self.process.stdin.flush()
        while True:
            while b"\0" not in self.pending:
                received = self.process.stdout.read1()
                assert received, "the browser has ended"
                self.pending += received
            text, self.pending = self.pending.split(b"\0", 1)
            answer = json.loads(text)
            if answer.get("method") == "Runtime.exceptionThrown":
                self.errors.append(answer)
            if answer.get("id") == self.count:
                assert "error" not in answer, answer
                return answer["result"]

    def open(self, path):
        self.session = {}
        self.send("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(Path.cwd()))
        target = self.send("Target.createTarget", url="about:blank")
        self.session = self.send("Target.attachToTarget", flatten=True, **target)
        self.send("Runtime.enable")
        self.send("Page.navigate", url=Path(path).resolve().as_uri())
        wait_for(lambda: self.value("document.URL[0] + document.readyState") == "fcomplete")

    def value(self, code):
        answer = self.send(
            "Runtime.evaluate", expression=code, returnByValue=True, awaitPromise=True
        )
        assert not self.errors and "exceptionDetails" not in answer, (self.errors, answer)
        return answer["result"].get("value")

    def mouse(self, kind, point, **more):
        self.send("Input.dispatchMouseEvent", type=kind, x=point[0], y=point[1], **more)

    def drag(self, *points, button="left"):
        """One point makes a click."""
        self.mouse("mousePressed", points[0], button=button, clickCount=1)
        for point in points[1:]:
            self.mouse("mouseMoved", point, button=button)
        self.mouse("mouseReleased", points[-1], button=button, clickCount=1)

    def press(self, *keys):
        for key in keys:
            self.send("Input.dispatchKeyEvent", type="keyDown", key=key)

    def choose_file(self, path):
        found = self.send("Runtime.evaluate", expression="document.querySelector('[type=file]')")
        files = [str(Path(path).resolve())]
        self.send("DOM.setFileInputFiles", files=files, objectId=found["result"]["objectId"])
