import sys

from ohmline._progress import progress


def test_the_bar_has_one_width_however_much_is_done(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress("bytes") as report:
        for done, total in [(1, 3), (10**18, 1), (10**18, 0)]:
            report(done, total)
    assert capsys.readouterr().err.split("\r\x1b[K")[1:] == [
        f"[{'#' * 10}{'-' * 20}] 1 of 3 bytes",
        f"[{'#' * 30}] {10**18:,} of 1 bytes",
        f"{10**18:,} bytes",
        "",
    ]
