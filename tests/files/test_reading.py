import io
import json
import re
import struct
import zipfile
import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.io import loadmat, savemat

from sdp_steering import InputWarning, InvalidProblem, Problem, audit, instance, load, load_policy, save, solve
from sdp_steering.catalog.plants import PLANTS
from tests.helpers import PAPER, entries

JSON = json.dumps(PAPER, indent=1)
YAML = "A: [0.9 0.1; 0.05 1.2]\nB: [0 0.22]\nN: 5e1\nsigma_0: [7, 3; 3, 5]\nSigma_f: 0.3*eye(2)\neps: 1\n"
STORED = Path(__file__).parent / "format1"


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def mat(**variables):
    savemat(stream := io.BytesIO(), variables, do_compression=True)
    return stream.getvalue()


def npz(**arrays):
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def cells(matrices):
    array = np.empty(len(matrices), dtype=object)
    array[:] = [np.array(X) for X in matrices]
    return array


AS_SAVED = {
    "bom.json": JSON.encode("utf-8-sig"),
    "utf16.json": JSON.replace("\n", "\r\n").encode("utf-16"),
    "unmarked.json": JSON.encode("utf-16-le"),
    "commented.json": "// the paper\n" + JSON[:-2] + ", /* done */\n}",
    "quoted.JSON": json.dumps(PAPER | {"epsilon": "1e0", "N": 50.0, "SigmaN": [0.3, 0.3], "B": [0, 0.22]}),
    "notepad.json.txt": JSON,
    "matlab.yaml": YAML,
    "fenced.json": f"```json\n{JSON}\n```\n",
    "latin.yml": ("# café\n" + YAML).encode("cp1252"),
    "block.yaml": YAML.replace("[0.9 0.1; 0.05 1.2]", "|\n  0.9 1e-1\n  .05 1.2"),
    "rows.yaml": YAML.replace("[0.9 0.1; 0.05 1.2]", "\n\t- 0.9 0.1\n\t- 0.05 1.2"),
    "text.toml": 'A = "[[0.9 0.1]\\n [0.05 1.2]]"\nB = "[0 .22]\'"\nN = 50\n'
    'Sigma0 = [[7,3],[3,5]]\nSigmaN = "diag([.3 .3])"\nepsilon = 1',
    "last.npz": npz(**PAPER | {"A": np.repeat(np.array(PAPER["A"])[..., None], 50, axis=2)}),
    "workspace.mat": mat(
        **PAPER | {"A": sparse.csc_array(PAPER["A"]), "N": np.uint8(50)},
        n=2,
        mu=3.9e14,
        Sigma=1,
        notes="x",
        opts={"a": 1},
    ),
    "struct.mat": mat(plant=PAPER),
    "cells.mat": mat(**PAPER | {"A": cells([PAPER["A"]] * 50)}),
}


@pytest.mark.parametrize("name", AS_SAVED)
def test_a_file_as_people_save_it_is_the_clean_problem(name, tmp_path):
    assert load(written(tmp_path / name, AS_SAVED[name])).digest == Problem(**PAPER).digest


def bomb_npz():
    with (
        zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("A.npy", "w") as member,
    ):
        for _ in range(300):
            member.write(bytes(2**20))
    return stream.getvalue()


def bomb_mat():
    """A variable that claims to be 2 by 2, and unpacks to 300 MB."""
    honest, packer = mat(A=np.eye(2)), zlib.compressobj(1)
    body = (
        packer.compress(zlib.decompress(honest[136:]))
        + b"".join(packer.compress(bytes(2**20)) for _ in range(300))
        + packer.flush()
    )
    return honest[:128] + struct.pack("<II", 15, len(body)) + body


def claims_too_much():
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("A.npy", header.getvalue())
    return stream.getvalue()


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12))
REFUSED = {
    "empty.json": ("", "It is empty"),
    "empty.mat": ("", "It is empty"),
    "comments.yaml": ("# nothing\n", "It is empty"),
    "cut.json": (JSON[:80], "cut short"),
    "cut.npz": (npz(**PAPER)[:900], "cut short"),
    "cut.mat": (mat(**PAPER)[:-20], "cut short"),
    "list.json": ("[1, 2]", "keys and values"),
    "huge.json": (json.dumps(PAPER | {"N": 10**9}), "N is 1,000,000,000, above the limit"),
    "nan.json": (json.dumps(PAPER | {"epsilon": float("nan")}), "epsilon is nan"),
    "typo.json": (json.dumps(PAPER | {"muO": [1, 2]}), "Did you mean mu0?"),
    "lower.json": (json.dumps(PAPER | {"q": 1}), "Did you mean Q?"),
    "typo.mat": (mat(**PAPER, termnial="at-most"), "misspelt terminal"),
    "mean.mat": (mat(**PAPER, mu_T=[1, 2]), "misspelt mu"),
    "twice.json": (JSON[:-1] + ', "N": 3}', "'N' appears twice"),
    "aliased.yaml": (YAML + "epsilon: 2\n", "both give epsilon"),
    "blank.yaml": (YAML + "mu0:\n", "mu0 has no value"),
    "comma.yaml": (YAML.replace("eps: 1", "eps: 0,5"), "one number or two"),
    "future.json": (json.dumps(PAPER | {"format": 5, "novel": 1}), "Upgrade"),
    "tag.yaml": ("A: !!python/object/apply:os.getcwd []\n", "YAML tag"),
    "laughs.yaml": (LAUGHS, "aliases expand"),
    "lists.json": (lambda: '{"A":[' + "[]," * 4_000_000 + "[]]}", "3,000,000 lists"),
    "deep.json": ('{"A":' + "[" * 10**5, "levels deep"),
    "deep.yaml": ("A: " + "[" * 10**5, "levels deep"),
    "deep.toml": ("A = " + "[" * 10**5, "levels deep"),
    "matlab.toml": ("A = [1 0; 0 1]", "in quotes"),
    "pickle.npz": (npz(A=np.array([{}], dtype=object)), "pickled"),
    "bomb.npz": (bomb_npz, "unpacks to more"),
    "bomb.mat": (bomb_mat, "unpacks to more"),
    "claims.npz": (claims_too_much, "unpacks to more"),
    "hdf5.mat": (b"MATLAB 7.3 MAT-file" + bytes(600), "damaged"),
    "plant.xlsx": ("x", "must end in"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_bad_file_gets_status_2_and_one_message(name, cli, tmp_path):
    content, message = REFUSED[name]
    written(tmp_path / name, content() if callable(content) else content)
    for command in ("check", "solve"):
        status, printed = cli(command, name)
        printed = re.sub(r"(?m)^note: .*\n", "", printed)
        assert status == 2 and printed.startswith(f"error: {name}: ") and printed.count("\n") == 1
        assert message in printed


def test_an_ambiguous_time_axis_is_refused_until_it_is_settled(tmp_path):
    A = np.arange(8.0).reshape(2, 2, 2)
    fields = PAPER | {"A": A, "N": 2}
    with pytest.raises(InvalidProblem, match=r"ambiguous.*time_axis"):
        load(written(tmp_path / "a.mat", mat(**fields)))
    assert (load(written(tmp_path / "b.mat", mat(**fields, time_axis="last"))).A[1] == A[:, :, 1]).all()
    assert (load(written(tmp_path / "c.npz", npz(**fields, time_axis="first"))).A == A).all()
    assert (load(written(tmp_path / "d.mat", mat(**fields | {"A": cells(A)}))).A == A).all()


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml", "npz", "mat"])
@pytest.mark.parametrize(
    "name", ["planted-extended:0:1:n=3:m=3:N=3", "no-entropy:0:1:n=2:m=1:N=2", "generic:0:1:n=1:N=1"]
)
def test_problems_and_solutions_survive_a_round_trip(name, suffix, tmp_path):
    problem = instance(name).replace(name='a "näme": #1')
    solution = solve(problem)
    save(problem, tmp_path / f"problem.{suffix}")
    save(solution, tmp_path / f"solution.{suffix}")
    again, policy = (load(tmp_path / f"problem.{suffix}"), load_policy(tmp_path / f"solution.{suffix}", problem))
    assert (again.digest, again.name) == (problem.digest, problem.name)
    assert all(np.array_equal(getattr(policy, key), getattr(solution.policy, key)) for key in "KvV")


def test_policies_are_read_in_matlabs_layouts(tmp_path, with_means, optimum):
    K, v, V = optimum.K, optimum.v, optimum.V
    layouts = [
        {"K": np.moveaxis(K, 0, -1), "v": v.T, "V": np.moveaxis(V, 0, -1)},
        {"K": cells(K), "v": cells(v), "V": cells(V)},
        {"K": K[:, 0], "v": v[:, 0], "V": V[:, 0, 0]},
        {"K": K[:, 0].T, "v": v.T, "V": V[:, 0].T},
    ]
    for layout in layouts:
        policy = load_policy(written(tmp_path / "policy.mat", mat(**layout, A=np.eye(2))), with_means)
        assert all(np.array_equal(getattr(policy, key), getattr(optimum, key)) for key in "KvV")


@pytest.mark.parametrize("name", [*PLANTS, "combined:0:1", "wider:0:1", "free:0:1", "constrained-wider:0:1"])
@pytest.mark.parametrize("suffix", ["toml", "yaml"])
def test_a_template_is_commented_and_loads_as_its_instance(name, suffix, cli):
    assert cli("template", name, "--out", f"start.{suffix}")[0] == 0
    assert load(f"start.{suffix}").digest == instance(name).digest
    assert "# The number of steps." in Path(f"start.{suffix}").read_text(encoding="utf-8")
    assert cli("template", name, "--out", f"start.{suffix}")[0] == 2


def test_the_template_of_a_nonlinear_plant_gives_its_source(cli):
    assert "arXiv 1903.10919" in cli("template", "drag")[1]


def test_a_failed_write_leaves_the_old_file(tmp_path, paper, monkeypatch):
    save(solve(paper), path := tmp_path / "solution.mat")
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError(28, "No space left on device")))
    with pytest.raises(InvalidProblem, match="No space left"):
        save(paper, path)
    assert loadmat(path)["K"].shape == (50, 1, 2) and list(tmp_path.iterdir()) == [path]


def test_files_of_format_1_still_open(cli):
    problem = load(STORED / "problem.json")
    for suffix in ("json", "npz", "mat"):
        assert audit(problem, load_policy(STORED / f"solution.{suffix}", problem)).verdict == "pass"
    cli("check", STORED / "problem.json", "infeasible:0:1", "--out", "now")
    assert "2 matched" in cli("diff", STORED, "now")[1]
    Path("rebuilt.json").write_text(json.dumps(entries(STORED)[0]["problem"]), encoding="utf-8")
    assert load("rebuilt.json").digest == problem.digest == entries(STORED)[0]["digest"]


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml", "npz", "mat"])
@pytest.mark.parametrize("time_axis", ["first", "last"])
def test_every_newer_key_survives_a_round_trip(suffix, time_axis, tmp_path):
    names = [
        "corridor",
        "waypoints",
        *(f"{family}:0:{i}:n=3:m=3:N=3" for family in ("wider", "constrained-wider") for i in range(12)),
    ]
    for problem in map(instance, [*names, "noise-matrix:0:1:n=1:m=1:N=2", "tubes:0:0:n=2:m=1:N=2"]):
        save(problem, tmp_path / f"problem.{suffix}", time_axis=time_axis)
        again = load(tmp_path / f"problem.{suffix}")
        assert (again.digest, again.state_names) == (problem.digest, problem.state_names)
    for problem in map(instance, ["measured:0:1:n=3:m=3:N=3", "constrained:0:1"]):
        save(solve(problem), tmp_path / f"solution.{suffix}", time_axis=time_axis)
        assert audit(problem, load_policy(tmp_path / f"solution.{suffix}", problem)).verdict == "pass"


def test_other_yaml_readers_see_numbers(paper, tmp_path, cli):
    import yaml

    save(paper.replace(epsilon=1e-5, W=1e22), tmp_path / "problem.yaml")
    cli("template", "problem.yaml", "--out", "template.yaml")
    for name in ("problem", "template"):
        table = yaml.safe_load((tmp_path / f"{name}.yaml").read_text(encoding="utf-8"))
        assert (table["epsilon"], table["W"][0][0]) == (1e-5, 1e22)


def test_names_in_a_guessed_code_page_get_a_note(tmp_path):
    with pytest.warns(InputWarning, match="not UTF-8"):
        problem = load(written(tmp_path / "a.yaml", (YAML + "state_names: [côte, pente]").encode("cp1252")))
    assert problem.state_names == ("côte", "pente")
