import gzip
import zipfile
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import bayessearch as bs
from bayessearch import limits
from bayessearch.cli import commands, main
from bayessearch.reading.binary import BinaryFile
from bayessearch.reading.text import TextFile

FRAME = pd.DataFrame({"town": "a\nb", "price": np.arange(1.0, 102)})


@pytest.fixture
def never_read(monkeypatch):
    for kind in (TextFile, *BinaryFile.__subclasses__()):
        monkeypatch.setattr(kind, "read", Mock(side_effect=AssertionError))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("p.csv", FRAME.to_csv),
        ("p.csv.gz", FRAME.to_csv),
        ("p.parquet", FRAME.to_parquet),
        ("p.xlsx", FRAME.to_excel),
        ("p.dta", FRAME.to_stata),
        ("p.jsonl", lambda path: FRAME.to_json(path, orient="records", lines=True)),
        ("p.json", lambda path: FRAME.to_json(path, orient="records")),
    ],
)
def test_rows_are_counted_before_they_are_read(tmp_path, monkeypatch, request, name, write):
    write(tmp_path / name)
    monkeypatch.setattr(limits, "ROWS", 101)
    assert len(bs.read_prices(tmp_path / name, price="price")) == 101
    monkeypatch.setattr(limits, "ROWS", 100)
    request.getfixturevalue("never_read")
    with pytest.raises(bs.InputError, match="101 rows exceed the limit of 100"):
        bs.read_prices(tmp_path / name, price="price")


def test_a_text_file_just_past_the_limit(tmp_path, never_read):
    (tmp_path / "p.csv").write_text("price\n" + "1\n" * (limits.ROWS + 10))
    with pytest.raises(bs.InputError, match="5,000,010 rows"):
        bs.read_prices(tmp_path / "p.csv", price="price")


def test_files_that_expand_past_the_limit(tmp_path, monkeypatch, never_read):
    monkeypatch.setattr(limits, "FILE_BYTES", 10**6)
    content = b"price\n" + b"1\n" * 10**6
    (tmp_path / "p.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile(tmp_path / "p.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("p.csv", content)
    for name in ("p.gz", "p.zip"):
        with pytest.raises(bs.InputError, match="expands past the limit of 1 MB"):
            bs.read_prices(tmp_path / name, price="price")


def test_the_limit_on_markets_counts_their_names():
    town, day = np.divmod(np.arange(30_000), 100)
    frame = pd.DataFrame({"town": town, "day": day, "price": 1.0})
    assert len(bs.read_prices(frame, price="price", market="town", period="day").markets) == 300
    with pytest.raises(bs.InputError, match="30,000 markets exceed"):
        bs.read_prices(frame, price="price", market=["town", "day"])


def test_the_manual_states_every_limit():
    manual = (Path(__file__).parents[2] / "docs" / "input.md").read_text()
    section = manual.split("## Limits")[1].split("\n## ")[0]
    stated = [line.split("|")[2].strip() for line in section.splitlines() if line[:1] == "|"][2:]
    values = [value for name, value in vars(limits).items() if name.isupper()]
    assert stated == [f"{value:,}" for value in values]


def test_lack_of_memory_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr(commands, "read_data", Mock(side_effect=MemoryError))
    assert main(["inspect", "p.csv", "--price", "price"]) == 2
    assert capsys.readouterr().err.count("\n") == 1
