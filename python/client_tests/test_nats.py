"""nats-py, with nothing but an API key."""

import asyncio
import json
from urllib.parse import urlsplit

import nats
import pytest


@pytest.fixture
def session(stack, key):
    """Runs a coroutine with a connection and a way to call."""
    made = key("write")

    async def run(use):
        address = f"nats://127.0.0.1:{urlsplit(stack['OHMLINE_NATS_URL']).port}"
        connection = await nats.connect(address, token=made["secret"], inbox_prefix=f"_INBOX.{made['id']}")

        async def call(name, body):
            data = body if isinstance(body, bytes) else json.dumps(body).encode()
            headers = {"Authorization": f"Bearer {made['secret']}"}
            return json.loads(
                (await connection.request(f"ohmline.v1.{name}", data, 60, headers=headers)).data
            )

        try:
            return await use(connection, call)
        finally:
            await connection.close()

    return lambda use: asyncio.run(run(use))


def test_a_small_table_goes_inline(session):
    async def use(_connection, call):
        table = {"columns": ["x", "y"], "rows": [[1, "a"], [2, None]]}
        await call("StoreService.Put", {"prefix": "data/", "name": "small", "inlineTable": table})
        return await call("ServingService.ReadRows", {"name": "small", "filter": {"x__gt": 1}})

    assert session(use) == {"table": {"columns": ["x", "y"], "rows": [[2, None]]}}


@pytest.mark.usefixtures("model")
def test_a_prediction_online_and_as_a_task(session, om):
    request = {"name": "sign", "action": "predict", "x": {"table": {"columns": ["a", "b"], "rows": [[9, 1]]}}}

    async def use(connection, call):
        events = await connection.subscribe(f"ohmline.events.{om.bucket}.*.task-succeeded")
        task = (await call("RuntimeService.Submit", {"work": {"model": request}}))["task"]
        assert task["id"].encode() in (await events.next_msg(60)).data
        return await call("ServingService.Predict", request), await call(
            "RuntimeService.GetTask", {"id": task["id"]}
        )

    online, done = session(use)
    assert online["result"] == done["task"]["result"]["value"] == ["above"]


@pytest.mark.parametrize("body", [b"{", b"\xff\xfe", b"[]", b'{"prefix": 5}', b"[" * 100_000])
def test_a_malformed_message_is_answered(session, body):
    assert (
        session(lambda _connection, call: call("StoreService.List", body))["error"]["code"]
        == "invalid_argument"
    )
