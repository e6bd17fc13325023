"""Headless Chromium, driven over its DevTools pipe. It can reach nothing but loopback."""

import itertools
import json
import socket
import subprocess
from contextlib import suppress

from tests.support import wait_for

OPTIONS = (
    "--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server", "--remote-debugging-pipe",
    "--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)  # fmt: skip


class Browser:
    def __init__(self, profile):
        self._pipe, theirs = socket.socketpair()
        self._pipe.settimeout(120)
        self._numbers, self._unread, self.exceptions = itertools.count(1), b"", []
        # It wants the pipe on descriptors 3 and 4.
        command = ["sh", "-c", 'exec chromium "$@" 3<&0 4<&0 </dev/null', "sh", *OPTIONS]
        with theirs:
            self._process = subprocess.Popen(
                [*command, f"--user-data-dir={profile}"],
                stdin=theirs, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
            )  # fmt: skip

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._pipe.close()  # at which it exits
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(20)
        self._process.kill()

    def call(self, method, session=None, **params):
        message = {"id": next(self._numbers), "method": method, "params": params}
        message |= {"sessionId": session} if session else {}
        self._pipe.sendall(json.dumps(message).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                more = self._pipe.recv(1 << 20)
                assert more, "Chromium has exited"
                self._unread += more
            text, _, self._unread = self._unread.partition(b"\0")
            answer = json.loads(text)
            if answer.get("method") == "Runtime.exceptionThrown":
                self.exceptions.append(answer["params"])
            if answer.get("id") == message["id"]:
                assert "result" in answer, answer
                return answer["result"]

    def open(self, url):
        return Tab(self, url)


class Tab:
    def __init__(self, browser, url):
        self._browser = browser
        self._target = browser.call("Target.createTarget", url="about:blank")["targetId"]
        attached = browser.call("Target.attachToTarget", targetId=self._target, flatten=True)
        self._session = attached["sessionId"]
        self.call("Runtime.enable")
        self.call("Page.navigate", url=url)
        wait_for(lambda: self.run("document.readyState == 'complete'"))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._browser.call("Target.closeTarget", targetId=self._target)

    def call(self, method, **params):
        return self._browser.call(method, self._session, **params)

    def run(self, script):
        answer = self.call(
            "Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def text(self, id):
        return self.run(f"document.getElementById('{id}')?.textContent")

    def click(self, id):
        self.run(f"document.getElementById('{id}').click()")

    def enter(self, id, value):
        self.run(
            f"Object.assign(document.getElementById('{id}'), {{value: '{value}'}})"
            ".dispatchEvent(new Event('change'))"
        )
