"""grpcio and grpcurl, which learn the contract from the server."""

import json
import os
import subprocess

import grpc
import pytest
from google.protobuf import descriptor_pool, json_format, message_factory
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase


@pytest.fixture
def channel(stack):
    with grpc.insecure_channel(stack["OHMLINE_GRPC_URL"], [("grpc.enable_http_proxy", 0)]) as opened:
        yield opened


@pytest.fixture
def call(channel, key):
    pool = descriptor_pool.DescriptorPool(ProtoReflectionDescriptorDatabase(channel))
    metadata = [("authorization", f"Bearer {key('write')['secret']}")]

    def invoke(name, request, timeout=60):
        service, method_name = f"ohmline.v1.{name}".split("/")
        method = pool.FindServiceByName(service).methods_by_name[method_name]
        given, answer = (
            message_factory.GetMessageClass(each) for each in (method.input_type, method.output_type)
        )
        kind = "_".join(
            "stream" if each else "unary" for each in (method.client_streaming, method.server_streaming)
        )
        stub = getattr(channel, kind)(f"/ohmline.v1.{name}", given.SerializeToString, answer.FromString)
        if method.client_streaming:
            return stub((given(**each) for each in request), metadata=metadata, timeout=timeout)
        return stub(json_format.ParseDict(request, given()), metadata=metadata, timeout=timeout)

    return invoke


def test_health(channel):
    check = health_pb2_grpc.HealthStub(channel).Check
    for service in ("", "ohmline.v1.StoreService"):
        assert (
            check(health_pb2.HealthCheckRequest(service=service)).status
            == health_pb2.HealthCheckResponse.SERVING
        )
    with pytest.raises(grpc.RpcError) as refusal:
        check(health_pb2.HealthCheckRequest(service="other"))
    assert refusal.value.code() == grpc.StatusCode.NOT_FOUND


def test_bulk_data_stream_both_ways(call, om):
    parts = [bytes([n]) * 2**20 for n in range(10)]
    blob = call("BlobService/Upload", ({"data": part} for part in parts)).blob
    call("StoreService/Put", {"prefix": "data/", "name": "file", "file": blob.id})

    assert b"".join(each.data for each in call("BlobService/Download", {"blobId": blob.id})) == b"".join(
        parts
    )
    assert om.datasets.list() == ["file"]


def test_events_stream(call):
    events = call("ServingService/WatchEvents", {"types": ["task-succeeded"]})
    next(events)
    task = call("RuntimeService/Submit", {"work": {"ping": {}}}).task

    assert task.id in json_format.MessageToJson(next(events))
    events.cancel()


def test_deadline(call):
    with pytest.raises(grpc.RpcError) as ending:
        list(call("ServingService/WatchEvents", {}, timeout=0.5))
    assert ending.value.code() == grpc.StatusCode.DEADLINE_EXCEEDED


@pytest.mark.parametrize(
    ("name", "request_", "code"),
    [
        ("ServingService/Predict", {"name": "absent", "x": {"value": [[1]]}}, grpc.StatusCode.NOT_FOUND),
        ("StoreService/List", {"prefix": "nowhere/"}, grpc.StatusCode.INVALID_ARGUMENT),
        ("AccessService/ListKeys", {}, grpc.StatusCode.PERMISSION_DENIED),
    ],
)
def test_status_codes(call, name, request_, code):
    with pytest.raises(grpc.RpcError) as refusal:
        call(name, request_)
    assert refusal.value.code() == code


@pytest.mark.usefixtures("model")
def test_grpcurl(stack, key):
    def grpcurl(*args, flags=()):
        return subprocess.check_output(
            [os.environ["GRPCURL"], "-plaintext", *flags, stack["OHMLINE_GRPC_URL"], *args], text=True
        )

    request = json.dumps({"name": "sign", "x": {"table": {"columns": ["a", "b"], "rows": [[9, 1]]}}})
    flags = ["-H", f"Authorization: Bearer {key('predict')['secret']}", "-d", request]

    assert "ohmline.v1.StoreService" in grpcurl("list")
    assert "rpc Submit" in grpcurl("describe", "ohmline.v1.RuntimeService")
    assert json.loads(grpcurl("ohmline.v1.ServingService/Predict", flags=flags))["result"] == ["above"]
