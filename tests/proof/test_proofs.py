import copy
import json
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import pytest

from sdp_steering import Infeasible, Problem, audit, compare, instance, prove, solve, verify_proof
from sdp_steering.solvers import methods
from tests.helpers import entries

SMALL = instance("combined:0:1:n=2:m=1:N=8:epsilon=0.5").replace(terminal="equal")


def test_one_scalar_step_is_enclosed():
    """x⁺ = x + u from variance 2 to 6 at ε = 1: (1 + K)²·2 + V = 6 with V = 1 + K."""
    with mpmath.workdps(60):
        V = (mpmath.sqrt(49) - 1) / 4
        cost = ((V - 1) ** 2 * 2 + V) / 2 - mpmath.log(2 * mpmath.pi * mpmath.e * V) / 2
        low, high = prove(Problem(1, 1, 1, 2, 6, 1)).cost
        assert low <= cost <= high and high - low < 1e-15


@pytest.mark.parametrize(
    "family", ["unstable", "process-noise", "at-most", "no-entropy", "drift", "free", "outputs", "measured"]
)
def test_both_sides_lie_at_the_enclosure(family):
    problem = instance(f"{family}:4:1")
    proof = prove(problem)
    assert proof.unproved is None and proof.cost[1] - proof.cost[0] <= 1e-12 * abs(proof.cost[0])
    assert verify_proof(problem, json.loads(json.dumps(proof.data)))
    for method in ("closed-form", "sdp"):
        found = solve(problem, method)
        assert found.cost == pytest.approx(proof.cost[0], rel=1e-9) and proof.distance(found.policy) < 1e-8


@pytest.mark.parametrize("name", ["wasserstein:4:1", "kl:4:1", "tubes:4:1", "walls:4:1:epsilon=0"])
def test_other_problems_get_a_lower_bound_and_say_so(name):
    proof, cost = prove(instance(name)), solve(instance(name)).cost
    assert proof.unproved and proof.cost[1] == np.inf and proof.F is None
    assert -1e-9 <= (cost - proof.cost[0]) / abs(cost) < 1e-6
    assert not verify_proof(instance(name), proof.data | {"cost": [cost + abs(cost) * 1e-6, None]})


@pytest.mark.parametrize("key", ["K", "v", "V"])
def test_the_distance_bounds_a_planted_fault(with_means, optimum, key):
    X = getattr(optimum, key).copy()
    X[20] *= 1 + 1e-4
    wrong = replace(optimum, **{key: X})
    measured = audit(with_means, wrong).policy_difference
    assert 1e-6 < measured * (1 - 1e-6) <= prove(with_means).distance(wrong) < 10 * measured


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(part, (*path, key))
    else:
        yield path, value


def scaled(value, factor):
    if isinstance(value, float):
        return value * factor
    mantissa, exponent = value.split("p")
    return f"{int(int(mantissa, 16) * Fraction(factor)):#x}p{exponent}"


def test_any_one_tampered_number_is_rejected():
    data, tried = prove(SMALL).data, 0
    for (*parents, last), value in leaves({key: data[key] for key in ("centre", "cost", "kl", "F")}):
        for factor in (1 - 1e-9, 1 + 1e-9):
            tampered = part = copy.deepcopy(data)
            for key in parents:
                part = part[key]
            part[last] = scaled(value, factor)
            assert not verify_proof(SMALL, tampered)
            tried += 1
    assert tried == 30 and verify_proof(SMALL, data)
    assert not any(
        verify_proof(SMALL, data | {"radius": radius}) for radius in ("0x0p0", "-0x1p0", "0x1p10", "nan", None)
    )
    assert not any(
        verify_proof(SMALL, damaged) for damaged in ({}, [], data | {"bits": 10**9}, data | {"centre": None})
    )


def test_a_proof_for_other_data_is_rejected_even_with_the_right_digest():
    data, other = prove(SMALL).data, SMALL.replace(epsilon=np.nextafter(0.5, 1))
    assert not verify_proof(other, data) and not verify_proof(other, data | {"digest": other.digest})


def test_an_infeasible_problem_has_no_proof(paper):
    with pytest.raises(Infeasible):
        prove(paper.replace(W=1))


def test_the_verifier_loads_no_solver():
    script = "import sys, sdp_steering; [sys.modules.__setitem__(name, None) for name in ('cvxpy', 'scs')]\n"
    script += "import json, closed_form.stable.solver as s, sdp_steering.solvers.methods as m\n"
    script += "s.solve = None; m.METHODS.clear()\n"
    script += "sys.exit(not sdp_steering.verify_proof(sdp_steering.instance('paper'), json.load(sys.stdin)))"
    assert not subprocess.run(
        [sys.executable, "-c", script], input=json.dumps(prove(instance("paper")).data), text=True
    ).returncode


def test_a_mistake_in_both_sides_is_caught_by_scs_and_by_the_proof(paper, monkeypatch):
    problem, three = paper.replace(N=15), ("closed-form", "sdp", "scs")
    proof = prove(problem)
    assert compare(problem, three).verdict == "agree" and proof.distance(solve(problem).policy) < 1e-10
    for name in three[:2]:
        real = methods.METHODS[name]
        wrong = real._replace(run=lambda p, real=real: real.run(p.replace(epsilon=2 * p.epsilon)))
        monkeypatch.setitem(methods.METHODS, name, wrong)
    result = compare(problem, three)
    assert result.verdict == "disagree" and [side.standing for side in result.sides] == ["wrong", "wrong", "optimal"]
    assert proof.distance(solve(problem).policy) > 0.1


def test_scs_converges_on_the_plants(cli):
    assert cli("check", "paper", "cart-pole", "quadrotor", "--methods", "closed-form,sdp,scs", "--out", "run")[0] == 0
    assert [entry["sides"][2]["stats"]["conic_status"] for entry in entries("run")] == ["optimal"] * 3


def test_a_run_stores_its_proofs_and_verify_checks_them(cli):
    status, printed = cli("check", "paper", "kl:0:0", "infeasible:0:1", "conflict:0:0", "--prove", "--out", "run")
    assert status == 0 and cli("verify", "run")[0] == 0
    for report in ("report.md", "report.html", "instances.csv"):
        assert "proved" in Path("run", report).read_text(encoding="utf-8") and "proved" in printed
    run = Path("run/run.json")
    run.write_text(run.read_text(encoding="utf-8").replace('"epsilon":1.0', '"epsilon":1.5'), encoding="utf-8")
    assert cli("verify", "run")[0] == 1


def test_an_audit_stores_its_proof(cli):
    cli("solve", "paper", "--out", "policy.json")
    status, printed = cli("audit", "paper", "policy.json", "--prove", "--proof", "proof.json")
    assert status == 0 and "proved" in printed.lower() and "not proved" not in printed.lower()
    assert (cli("verify", "paper", "proof.json")[0], cli("verify", "cart-pole", "proof.json")[0]) == (0, 1)
