"""A file is written whole or not at all."""

import pytest

from sdp_steering import InvalidProblem, load, save
from sdp_steering.files.writing import whole_file


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml", "npz", "mat"])
@pytest.mark.parametrize(
    ("fault", "raised"), [(OSError(28, "No space left"), InvalidProblem), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_write_that_fails_leaves_the_old_file_and_no_other(tmp_path, monkeypatch, paper, suffix, fault, raised):
    def fail(_):
        raise fault

    save(paper, path := tmp_path / f"plant.{suffix}")
    monkeypatch.setattr("os.fsync", fail)
    with pytest.raises(raised):
        save(paper.replace(N=3), path)
    assert list(tmp_path.iterdir()) == [path] and load(path).digest == paper.digest


def test_two_processes_that_write_one_file_do_not_mix_their_text(tmp_path, monkeypatch):
    with whole_file(path := tmp_path / "a.json") as first:
        first.write("the first, which is longer")
        monkeypatch.setattr("os.getpid", lambda: 1)
        with whole_file(path) as second:
            second.write("the second")
    assert path.read_text(encoding="utf-8") == "the first, which is longer"


def test_a_link_is_followed_and_a_directory_is_refused(tmp_path, paper):
    (tmp_path / "link.json").symlink_to(tmp_path / "real.json")
    save(paper, tmp_path / "link.json")
    assert (tmp_path / "link.json").is_symlink() and load(tmp_path / "real.json").digest == paper.digest
    (tmp_path / "folder.json").mkdir()
    with pytest.raises(InvalidProblem, match="It is a directory"):
        save(paper, tmp_path / "folder.json")
