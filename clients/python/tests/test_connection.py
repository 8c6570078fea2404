import socket
import subprocess

import pytest
from servers import PASSWORD, proxy_process

import moraine
from moraine import ConnectionFailedError, Tls

LOGIN = {"user": "root", "password": PASSWORD}


def test_mutual_tls_and_a_proxy_that_restarts(tmp_path):
    request = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=host"
    files = "-addext subjectAltName=IP:127.0.0.1 -out host.crt -keyout host.key"
    subprocess.run(f"{request} {files}".split(), cwd=tmp_path, check=True, capture_output=True)
    certificate, key = tmp_path / "host.crt", tmp_path / "host.key"
    trusted = Tls(certificate, certificate, key)
    properties = {
        "useMockInstance": "true",
        "rootPassword": PASSWORD,
        "tlsCertificate": certificate,
        "tlsKey": key,
        "tlsClientAuthority": certificate,
    }
    with proxy_process(tmp_path, properties) as port:
        for host, tls, message in [
            ("127.0.0.1", Tls(), "certificate verify failed"),
            ("localhost", trusted, "Hostname mismatch"),
            ("127.0.0.1", Tls(certificate), "No answer to the login"),
            ("127.0.0.1", None, "TLS"),
        ]:
            with pytest.raises(ConnectionFailedError, match=message):
                moraine.connect(host, port, tls=tls, **LOGIN)
        client = moraine.connect("127.0.0.1", port, tls=trusted, **LOGIN)
        client.tables.create("forgotten")
        assert "forgotten" in client.tables
    with proxy_process(tmp_path, {**properties, "port": port}), client:
        assert "forgotten" not in client.tables


def test_a_silent_server_times_out():
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(ConnectionFailedError, match="timed out"):
        moraine.connect(*server.getsockname(), timeout=0.05, **LOGIN)
