from hashlib import sha256

import pytest

from cutwater.errors import InputError
from cutwater.files import Column, Folder, Schema, TableSpec

LOADS = TableSpec("data/loads", "", (Column("bus_id", "int", ""), Column("mw", "float", "")), ("bus_id",))


class Bus(Schema):
    id: int


def folder(path, files):
    for name, text in files.items():
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_text(text)
    return Folder(path)


def test_faults_of_every_file_are_raised_together(tmp_path):
    files = folder(
        tmp_path, {"a.json": "{", "b.json": '{"id": "x"}', "c.json": "null", "data/loads.csv": "?"}
    )
    (tmp_path / "d.json").mkdir()
    names = ["a.json", "b.json", "c.json", "d.json", "e.json"]
    assert [files.json(name, Bus, required=True) for name in names] == [None] * 5
    assert len(files.table(LOADS)) == 0
    assert files.json("optional.json", Bus) is None
    assert files.faulty(LOADS.name)
    assert not files.faulty("optional.json")
    with pytest.raises(InputError) as caught:
        files.check()
    assert {finding.file for finding in caught.value.findings} == {*names, "data/loads.csv"}


def test_what_is_read_is_hashed_and_the_rest_is_listed(tmp_path):
    text = '{"$schema": "url", "id": 3}'
    others = dict.fromkeys(
        ["notes.txt", "data/laods.csv", "data/.DS_Store", "data/~$a.csv", "out/a.json"], ""
    )
    files = folder(tmp_path, {"a.json": text} | others)
    assert files.json("a.json", Bus) == Bus(id=3)
    files.table(LOADS)
    files.check()
    assert files.hashes == {"a.json": sha256(text.encode()).hexdigest()}
    assert files.unread("data") == {"data/laods.csv": "data/loads.csv", "notes.txt": None}


def test_a_table_may_not_come_twice(tmp_path):
    files = folder(tmp_path, {"data/loads.csv": "bus_id,mw\n", "data/loads.parquet": ""})
    files.table(LOADS)
    assert "holds the same table as data/loads.parquet" in str(files.findings[0])


def test_an_extra_column_gets_a_warning_and_rejected_rows_their_line(tmp_path):
    files = folder(tmp_path, {"data/loads.csv": "bus_id,mw,remarks\n9,1,new\n2,5,\n"})
    rows = files.table(LOADS)
    assert "remarks" in files.warnings[0]
    kept = files.reject(rows, rows["bus_id"] > 5, "names bus {bus_id}", "Add it.")
    assert kept["mw"].tolist() == [5]
    assert str(files.findings[0]) == "data/loads.csv: line 2 (bus_id 9): names bus 9. Add it."
