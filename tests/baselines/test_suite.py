"""The suite's tasks are fixed, their scores are anchored, and their runs resume."""

import dataclasses
import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import planners
from planners.baselines import Task, run_suite, suite_runs, task_names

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


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in task_names() if "lead-time" not in name])
def test_shares_are_0_at_the_baseline_and_1_at_the_optimum(name):
    task = Task(name)
    uniform = task.mdp.allowed / task.mdp.allowed.sum(axis=1, keepdims=True)
    baseline = uniform if task.fit.pooled else task.planned("nominal")
    best = planners.solve(task.mdp, planners.Estimate(task.theta, 1), discount=0.95)
    robust = planners.solve(task.mdp, task.ambiguity, discount=0.95)
    worst = [task.score(policy)["worst_share"] for policy in (baseline, robust)]
    true = [task.score(policy)["true_share"] for policy in (uniform, best)]
    assert worst + true == pytest.approx([0, 1, 0, 1], abs=1e-6)


@pytest.mark.slow
def test_lead_time_6_is_anchored_at_the_published_costs():
    assert Task("lead-time-6-v1").scales["true_value"] == pytest.approx((-7.89, -7.26), abs=0.05)


@pytest.mark.slow
def test_a_parallel_run_gives_the_same_scores(prmdp):
    alone = json.loads(prmdp(f"{QUICK} --jobs 1")[0])
    assert [row["policy"] for row in alone["policies"]] == ["robust", "nominal"]
    assert json.loads(prmdp(f"{QUICK} --jobs 2 --results other")[0]) == alone


@pytest.mark.slow
def test_a_run_resumes_without_repeating_what_is_done(prmdp):
    alone = json.loads(prmdp(f"{QUICK} --jobs 1")[0])
    lost, *others = sorted(Path("prmdp-results").iterdir())
    lost.unlink()
    written = [path.stat().st_mtime_ns for path in others]
    out, err = prmdp(f"{QUICK} --jobs 1")[:2]
    assert json.loads(out) == alone
    assert "prmdp-results, where 3 of 4 are already done" in err
    assert [path.stat().st_mtime_ns for path in others] == written


def test_runs_kept_by_release_0_2_0_open_with_a_note_of_their_version(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "kept_by_0_2_0", tmp_path / "kept")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    scores = run_suite(
        ["queue-v1"], agents=["a2c-adversary"], seeds=[0, 1], steps=256, results=folder
    )
    assert "Made by prmdp 0.2.0" in scores.notes[0]
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    robust, _, likeliest, randomised = scores.rows
    assert robust["worst_case_interval"] == pytest.approx(71.01556724715532)  # as 0.2.0 printed it
    assert (likeliest["judged"], randomised["judged"]) == (
        "likeliest action",
        "action probabilities",
    )
    assert 0 < likeliest["worst_share_of_means"] < 1


def test_kept_runs_of_other_settings_or_damaged_ones_are_refused(tmp_path):
    options = {"agents": ["q-learning"], "seeds": [0], "results": tmp_path}
    run_suite(["queue-v1"], steps=256, **options)
    with pytest.raises(ValueError, match="made with steps=256, not 512"):
        run_suite(["queue-v1"], steps=512, **options)
    next(tmp_path.iterdir()).write_text("{")
    with pytest.raises(ValueError, match="not a result of the suite"):
        run_suite(["queue-v1"], steps=256, **options)


def always(action):
    return lambda env, ambiguity, seed: lambda state: action


def test_a_kept_run_of_a_function_is_refused_once_the_function_has_changed(tmp_path):
    options = {"seeds": [0], "results": tmp_path}
    first = run_suite(["queue-v1"], agents={"a/b": always(1)}, **options)
    assert run_suite(["queue-v1"], agents={"a/b": always(1)}, **options).rows == first.rows
    with pytest.raises(ValueError, match="made by other code"):
        run_suite(["queue-v1"], agents={"a/b": always(2)}, **options)


def test_reusing_the_saved_runs_of_a_function_is_noted(tmp_path):
    def admit_none(env, ambiguity, seed):
        return lambda queue: 0

    fresh, again = (
        str(run_suite(["queue-v1"], agents=[admit_none], seeds=range(2), results=tmp_path))
        for _ in range(2)
    )
    assert "not run again" not in fresh
    assert "not run again for 2 saved runs" in " ".join(again.split())


def test_runs_that_finished_before_a_function_raised_are_kept(tmp_path):
    def flaky(env, ambiguity, seed):
        return [1 // (1 - seed)] * env.observation_space.n

    with pytest.raises(ValueError, match="on seed 1, raised ZeroDivisionError"):
        run_suite(["queue-v1"], agents=[flaky], seeds=[0, 1], results=tmp_path)
    assert len(list(tmp_path.iterdir())) == 5


@pytest.mark.slow
def test_a_share_is_a_ratio_of_means_with_scipys_bootstrap_interval(tmp_path):
    names = "queue-v1", "shelf-life-v1"
    scores = run_suite(names, agents={"two": always(2)}, results=tmp_path)
    shares = []
    for name, row in zip(
        names, [row for row in scores.rows if row["policy"] == "two"], strict=True
    ):
        tasks = [Task(name, seed) for seed in range(10)]
        each = [task.score([2] * task.mdp.n_states) for task in tasks]
        low, high = np.transpose([task.scales["worst_case"] for task in tasks])
        gains = [score["worst_case"] for score in each] - low
        shares.append(gains.mean() / (high - low).mean())
        interval = stats.bootstrap(
            (gains, high - low),
            lambda gain, gap, axis: gain.mean(axis) / gap.mean(axis),
            paired=True,
            method="percentile",
            random_state=0,
        ).confidence_interval
        ends = row["worst_share_of_means_low"], row["worst_share_of_means_high"]
        assert row["worst_share_of_means"] == pytest.approx(shares[-1])
        assert ends == pytest.approx(interval, abs=0.05 * np.ptp(interval))
        assert row["worst_share"] == pytest.approx(np.mean([s["worst_share"] for s in each]))
    (overall,) = (row for row in scores.aggregate if row["policy"] == "two")
    assert overall["worst_share_of_means"] == pytest.approx(np.mean(shares))
    assert max(map(len, str(scores).splitlines())) <= 100
    assert len(scores.plot().axes) == 6


def test_q_learning_is_left_out_of_the_task_without_tables_with_a_note(tmp_path):
    suite = suite_runs.SuiteRun(["lead-time-6-v1"], ["q-learning"], [0], None, None, tmp_path)
    assert [run.method for run in suite.runs] == ["robust", "nominal", "base stock"]
    assert "left out" in suite.notes[0]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_figures(prmdp):
    from distributed import LocalCluster

    Path("own_agent.py").write_text("def train(env, ambiguity, seed):\n    return lambda s: seed\n")
    line = "compare --task queue-v1 --seeds 2 --agents own_agent.py:train,q-learning --json"
    here = prmdp(f"{line} --jobs 1")[0]
    options = {"processes": False, "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", **options) as cluster:
        there = prmdp(f"{line} --results other --scheduler {cluster.scheduler_address}")[0]
    assert there == here
    assert len(list(Path("other").iterdir())) == 8


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--task queue-v1 --capacity 14", "--capacity is fixed by the task"),
        ("--task queue", "queue-v1"),
        ("--task queue-v1 --jobs 0", "--jobs"),
        ("--task queue-v1 --results . --output queue-v1-seed0-robust.json", "a run is kept"),
        ("--results here", "goes with --task"),
        ("--seeds 3 --agent-seeds 4", "--agent-seeds is 4, but there are 3 data sets"),
        ("--agents missing.py:train", "there is no file missing.py"),
    ],
)
def test_options_that_a_task_cannot_heed_are_refused(prmdp, options, cause):
    assert cause in prmdp(f"compare {options}", code=2)[1]


@dataclasses.dataclass
class Constant:
    action: int

    def train(self, env, ambiguity, seed):
        return lambda state: self.action


def test_a_kept_run_of_a_method_is_refused_once_its_object_has_changed(tmp_path):
    run_suite(["queue-v1"], agents=[Constant(1).train], seeds=[0], results=tmp_path)
    with pytest.raises(ValueError, match="made by other code"):
        run_suite(["queue-v1"], agents=[Constant(2).train], seeds=[0], results=tmp_path)


def test_a_kept_run_is_refused_once_the_agents_file_has_been_edited(prmdp):
    line = "compare --task queue-v1 --seeds 1 --jobs 1 --agents edited.py:train"
    source = "SETTINGS = dict(action={})\ndef train(*_):\n    return lambda s: SETTINGS['action']\n"
    Path("edited.py").write_text(source.format(1))
    prmdp(line)
    Path("edited.py").write_text(source.format("1 + 1"))
    assert "made by other code" in prmdp(line, code=2)[1]
