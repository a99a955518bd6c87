"""Drive the system's Firefox by WebDriver BiDi. Playwright takes only a build of its own."""

import asyncio
import contextlib
import re
import shutil
import subprocess
import threading

import aiohttp

from tests.programs import require

PATIENCE_SECONDS = 120
KEYS = {"\t": "\ue004", "\n": "\ue007"}


class Tab:
    """The browser's first tab. `ask(method, parameters)` returns a command's result."""

    def __init__(self, ask):
        ask("session.new", {"capabilities": {}})
        self._ask, self._tab = ask, {"context": ask("browsingContext.create", {"type": "tab"})["context"]}

    def go_to(self, url):
        self._ask("browsingContext.navigate", self._tab | {"url": url, "wait": "interactive"})

    def evaluate(self, expression):
        answer = self._ask("script.evaluate", {"expression": expression, "target": self._tab, "awaitPromise": True})
        return answer["result"].get("value")

    def click(self, selector):
        element = f"document.querySelector({selector!r})"
        self.evaluate(f"{element}.scrollIntoView({{block: 'center'}})")
        box = f"{element}.getBoundingClientRect()"
        x, y = (round(self.evaluate(f"{box}.{a} + {box}.{b} / 2")) for a, b in (("x", "width"), ("y", "height")))
        presses = [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        self._act("pointer", [{"type": "pointerMove", "x": x, "y": y}, *presses])

    def type(self, text):
        self._act("key", [{"type": kind, "value": KEYS.get(key, key)} for key in text for kind in ("keyDown", "keyUp")])

    def _act(self, kind, actions):
        self._ask("input.performActions", self._tab | {"actions": [{"type": kind, "id": kind, "actions": actions}]})


@contextlib.contextmanager
def firefox(profile):
    """Give a `Tab` in a Firefox of its own."""
    require(program := shutil.which("firefox-esr") or shutil.which("firefox"), "Firefox")
    profile.mkdir()
    command = [program, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0"]
    loop = asyncio.new_event_loop()  # on a thread of its own, since Playwright may have this one's
    threading.Thread(target=loop.run_forever, daemon=True).start()

    def run(coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, loop).result(PATIENCE_SECONDS)

    async def connect(address):
        return (session := aiohttp.ClientSession()), await session.ws_connect(f"{address}/session")

    async def ask(method, parameters):
        await socket.send_json({"id": 0, "method": method, "params": parameters})
        answer = await socket.receive_json()
        assert answer["type"] == "success", answer
        return answer["result"]

    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(found[0] for line in process.stderr if (found := re.search(r"ws://\S+", line)))
            session, socket = run(connect(address))
            try:
                yield Tab(lambda *command: run(ask(*command)))
            finally:
                run(session.close())
        finally:
            process.terminate()
            loop.call_soon_threadsafe(loop.stop)
