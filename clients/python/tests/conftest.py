"""One mini cluster, with one proxy, serves all the tests that need a server."""

import os
import re

import pytest
from servers import PASSWORD, SECRET, moraine_command, proxy_process

from moraine import Client, Proxy


@pytest.hookimpl(wrapper=True)
def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("MORAINE_FORBID_SKIPS") == "true" and {"skipped", "xfailed"} & set(reporter.stats):
        reporter.write_line("\nA test was skipped, which MORAINE_FORBID_SKIPS forbids.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
    return (yield)


@pytest.fixture(scope="session")
def proxy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with moraine_command(folder, "The cluster is ready", "mini", "--dir", folder / "mini", "-p", PASSWORD):
        properties = {
            "clientConfig": folder / "mini/client.conf",
            "sharedSecret": SECRET,
            "auth.principal": "root",
            "auth.token": PASSWORD,
        }
        with proxy_process(folder, properties) as port:
            yield Proxy("127.0.0.1", port, user="root", password=PASSWORD)


@pytest.fixture(scope="session")
def client(proxy):
    with Client(proxy) as client:
        client.call("changeUserAuthorizations", "root", [b"hr", b"ops"])
        yield client


@pytest.fixture
def table(request):
    """A name that no other test uses."""
    return re.sub(r"\W", "_", request.node.name)
