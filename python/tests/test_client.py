import datetime as dt
import os
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import ohmline


def test_the_module_is_a_client_that_finds_the_local_stack(om):
    om.datasets.put({"a": 1}, "doc")
    code = "import ohmline as om; print(om.datasets.get('doc'))"
    output = subprocess.check_output(
        [sys.executable, "-c", code], env={**os.environ, "OHMLINE_BUCKET": om.bucket}
    )
    assert output == b"[{'a': 1}]\n"


def test_importing_loads_no_heavy_library():
    code = "import ohmline, sys; print([*{'pandas', 'pyarrow', 'numpy', 'sklearn'} & {*sys.modules}])"
    assert subprocess.check_output([sys.executable, "-c", code]) == b"[]\n"


def test_buckets_are_apart(om):
    other = om[f"{om.bucket}-other"]
    om.datasets.put([1], "mine")
    assert (om.datasets.list(), other.datasets.list(), other.datasets.get("mine")) == (["mine"], [], None)


def test_setup_chooses_the_modules_client(om):
    client = ohmline.setup(bucket=om.bucket)
    assert ohmline.datasets is client.datasets


def test_a_wrong_key_is_refused_also_in_the_middle_of_a_large_upload(stack):
    stranger = ohmline.Omega(api_key="omk_wrong")
    with pytest.raises(ohmline.UnauthenticatedError, match="API key is not valid"):
        stranger.datasets.list()
    with pytest.raises(ohmline.UnauthenticatedError):
        stranger.datasets.put(bytes(50_000_000), "large")


def test_the_local_key_is_not_sent_elsewhere(stack):
    with pytest.raises(ohmline.PreconditionError, match="Set OHMLINE_API_KEY"):
        ohmline.Omega(url="http://127.0.0.1:1")


def test_an_address_where_nothing_listens_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ohmline.UnavailableError, match=f"Cannot reach Ohmline at {url}"):
            ohmline.Omega(url=url, api_key="key").datasets.list()


@pytest.mark.parametrize("bucket", ["a\r\nBucket: b", "a.b", "ü"])
def test_a_bad_bucket_is_refused(om, bucket):
    with pytest.raises(ohmline.InvalidArgumentError, match="not a valid bucket"):
        om[bucket].datasets.list()


@pytest.mark.parametrize("timeout", [dt.timedelta(seconds=5), float("inf")])
def test_an_argument_that_cannot_be_sent_is_named(om, timeout):
    with pytest.raises(ohmline.InvalidArgumentError, match="Pass text or a finite number"):
        om.runtime.options(timeout=timeout).ping()


def test_threads_share_a_client(om):
    def round_trip(number):
        om.datasets.put(bytes([number]) * 100_000, f"file-{number}")
        return set(om.datasets.get(f"file-{number}").read())

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(round_trip, range(24))) == [{number} for number in range(24)]
