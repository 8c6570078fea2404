"""Runs the built `moraine` command on loopback."""

import re
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

MAIN = Path(__file__).parents[3] / "dist/cli/main.js"
PASSWORD = "correct-horse-battery"
SECRET = "a-shared-secret-of-some-length-0123456789"
START_SECONDS_MAX = 240


@contextmanager
def moraine_command(folder, ready, *arguments):
    """Gives the match of `ready` in the command's output."""
    assert MAIN.exists(), "Run `npm run build` first"
    log = folder / f"{arguments[0]}.log"
    with log.open("w") as output:
        process = subprocess.Popen(["node", MAIN, *arguments], stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + START_SECONDS_MAX
        while not (match := re.search(ready, log.read_text())):
            assert process.poll() is None, log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.05)
        yield match
    finally:
        process.terminate()
        try:
            process.wait(60)
        finally:
            process.kill()


@contextmanager
def proxy_process(folder, properties):
    """Gives the port."""
    file = folder / "proxy.properties"
    file.write_text("".join(f"{name}={value}\n" for name, value in {"port": 0, **properties}.items()))
    with moraine_command(folder, r"listens on 127\.0\.0\.1:(\d+)\D", "proxy", "-p", file) as match:
        yield int(match[1])
