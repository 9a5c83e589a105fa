"""The suite's tasks are fixed, their scores are anchored, and their runs resume."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import planners
from planners.baselines import Task, suite_runs, task_names

QUICK = "compare --task queue-v1 --seeds 2 --agents none --json"


@pytest.mark.parametrize(
    ("name", "law", "size"),
    [
        ("binomial-v1", stats.binom(14, 0.5), 2250),
        ("poisson-v1", stats.poisson(6), 2250),
        ("overdispersed-v1", stats.nbinom(2, 0.25), 20),
        ("shelf-life-v1", stats.poisson(4), 10),
        ("queue-v1", stats.poisson(3), 10),
        ("lead-time-6-v1", stats.poisson(5), 100),
    ],
)
def test_data_are_the_quantiles_of_a_hash_of_the_name_and_seed(name, law, size):
    stream = hashlib.shake_256(f"{name}/7".encode()).digest(4 * size)
    shares = [(int.from_bytes(stream[i : i + 4]) + 0.5) / 2**32 for i in range(0, 4 * size, 4)]
    task = Task(name, seed=7)
    assert np.array_equal(task.samples.ravel(), law.ppf(shares))
    assert np.array_equal(task.make_env().unwrapped.theta, task.fit.theta)


@pytest.mark.parametrize("name", task_names()[:-1])
def test_shares_are_0_at_the_baseline_and_1_at_the_optimum(name):
    task = Task(name)
    uniform = task.mdp.allowed / task.mdp.allowed.sum(axis=1, keepdims=True)
    baseline = uniform if task.fit.pooled else task.planned("nominal")
    best = planners.solve(task.mdp, planners.Estimate(task.theta, 1), discount=0.95)
    robust = planners.solve(task.mdp, task.ambiguity, discount=0.95)
    worst = [task.score(policy)["worst_share"] for policy in (baseline, robust)]
    true = [task.score(policy)["true_share"] for policy in (uniform, best)]
    assert worst + true == pytest.approx([0, 1, 0, 1], abs=1e-6)


def test_lead_time_6_is_anchored_at_the_published_costs():
    assert Task("lead-time-6-v1").scales["true_value"] == pytest.approx((-7.89, -7.26), abs=0.05)


def test_a_run_resumes_and_gives_the_same_figures_in_parallel(prmdp):
    alone = json.loads(prmdp(f"{QUICK} --jobs 1")[0])
    assert [row["policy"] for row in alone["policies"]] == ["robust", "nominal"]
    assert json.loads(prmdp(f"{QUICK} --jobs 2 --results other")[0]) == alone

    lost, *others = sorted(Path("prmdp-results").iterdir())
    lost.unlink()
    written = [path.stat().st_mtime_ns for path in others]
    out, err = prmdp(f"{QUICK} --jobs 1")[:2]
    assert json.loads(out) == alone
    assert "prmdp-results, where 3 of 4 are already done" in err
    assert [path.stat().st_mtime_ns for path in others] == written


def test_results_of_other_settings_or_another_version_are_refused(tmp_path, monkeypatch):
    run = suite_runs.Run("queue-v1", 0, "a2c-adversary", steps=256)
    rows = suite_runs.summary(suite_runs.complete([run], tmp_path, jobs=1))
    assert [row["judged"] for row in rows] == ["likeliest action", "action probabilities"]
    with pytest.raises(ValueError, match="made with steps=256, not 512"):
        suite_runs.complete([run._replace(steps=512)], tmp_path, jobs=1)
    monkeypatch.setattr(suite_runs, "_version", lambda: "99")
    with pytest.raises(ValueError, match=r"made with version=.*, not 99"):
        suite_runs.complete([run], tmp_path, jobs=1)
    run.path(tmp_path).write_text("{")
    with pytest.raises(ValueError, match="not a result of the suite"):
        suite_runs.complete([run], tmp_path, jobs=1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--task queue-v1 --capacity 14", "--capacity is fixed by the task"),
        ("--task queue", "queue-v1"),
        ("--task queue-v1 --jobs 0", "--jobs"),
        ("--task queue-v1 --plot a.png", "does not go with --task"),
        ("--jobs 2", "goes with --task"),
    ],
)
def test_options_that_a_task_cannot_heed_are_refused(prmdp, options, cause):
    assert cause in prmdp(f"compare {options}", code=2)[1]
