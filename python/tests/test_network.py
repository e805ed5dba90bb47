"""What the SDK does about the failures of a cluster's network."""

import dataclasses
import errno
import socket

import pytest

import ohmline
from ohmline._discovery import Endpoint


@pytest.mark.parametrize("code", [errno.EHOSTUNREACH, errno.ENETUNREACH, errno.EPERM])
def test_a_call_is_repeated_while_a_service_has_no_pods(om, monkeypatch, code):
    client = ohmline.Omega.at(dataclasses.replace(om._endpoint, is_known=True))
    refusals = [OSError(code, "no pods")] * 2
    connect = socket.create_connection

    def refuse_at_first(*args, **kwargs):
        if refusals:
            raise refusals.pop()
        return connect(*args, **kwargs)

    monkeypatch.setattr(socket, "create_connection", refuse_at_first)
    monkeypatch.setattr(ohmline._http, "_idle", {})

    assert client.datasets.list() == []
    assert refusals == []


def test_a_server_that_stays_silent_is_given_up(monkeypatch):
    monkeypatch.setenv("OHMLINE_READ_SECONDS", "0.1")
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}"
        client = ohmline.Omega.at(Endpoint(url, "key", "default", retry_seconds=0))

        with pytest.raises(ohmline.UnavailableError, match="timed out"):
            client.datasets.list()


def test_a_read_timeout_that_is_none_is_refused(monkeypatch):
    monkeypatch.setenv("OHMLINE_READ_SECONDS", "soon")
    with pytest.raises(ohmline.InvalidArgumentError, match="OHMLINE_READ_SECONDS"):
        ohmline.Omega(url="http://127.0.0.1:1", api_key="key")
