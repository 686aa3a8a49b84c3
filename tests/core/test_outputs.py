import pytest

from stridec.core.errors import InputError
from stridec.core.outputs import output_file, output_folder


def write(target, kind="build", **files):
    with output_folder(target, kind) as folder:
        for name, text in files.items():
            (folder / name).write_text(text)


def listing(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name != ".stridec"}


def test_our_files_are_replaced_and_the_users_are_kept(tmp_path):
    write(tmp_path / "out", a="1", b="1")
    (tmp_path / "out/notes").write_text("mine")
    write(tmp_path / "out", a="2")
    assert listing(tmp_path / "out") == {"a": "2", "notes": "mine"}
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_an_interrupted_run_leaves_the_earlier_output(error, tmp_path):
    write(tmp_path / "out", a="1")
    with pytest.raises(error), output_folder(tmp_path / "out", "build") as folder:
        (folder / "a").write_text("half")
        raise error
    assert listing(tmp_path / "out") == {"a": "1"}
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_folders_that_are_not_ours_are_left_alone(tmp_path):
    write(tmp_path / "run", kind="run", a="1")
    (tmp_path / "thesis.tex").write_text("years of work")
    for target in (tmp_path, tmp_path / "run", tmp_path / "thesis.tex"):
        with pytest.raises(InputError, match="Give -o"):
            write(target, b="2")
    assert (tmp_path / "thesis.tex").read_text() == "years of work"
    assert listing(tmp_path / "run") == {"a": "1"}


def test_the_working_directory_can_be_the_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for text in "12":
        write(tmp_path, a=text)
    assert listing(tmp_path.cwd()) == {"a": "2"}


def test_a_file_is_written_whole_or_not_at_all(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), output_file(tmp_path / "a") as staging:
        staging.write_text("half")
        raise KeyboardInterrupt
    assert listing(tmp_path) == {"a": "old"}
