"""Paired comparisons, users' own algorithms, and regret against the amount of data."""

import functools
import json
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import planners
from planners import Estimate, ParametricSet, evaluate, solve, worst_case
from planners.baselines import contest, data_efficiency
from prmdp_gym import Inventory, newsvendor

MDP = newsvendor(6, "poisson")


def nominal_again(env, ambiguity, seed):
    return solve(env.unwrapped.mdp, Estimate(env.unwrapped.theta, 1), discount=0.9)


@pytest.mark.slow
def test_shortfall_and_kept_match_a_calculation_by_data_set():
    differences, kept = [], []
    for seed in range(12):
        fit = planners.estimate(MDP, np.random.default_rng(seed).poisson(3.0, 10))
        region = ParametricSet(fit)
        robust, nominal = (solve(MDP, each, discount=0.9) for each in (region, fit))
        worst = worst_case(MDP, nominal, region, discount=0.9).guarantee[0]
        differences.append(robust.guarantee[0] - worst)
        kept.append(evaluate(MDP, nominal, 3.0, discount=0.9)[0] >= nominal.guarantee[0])
    row = contest(MDP, 3.0, discount=0.9, seeds=range(12))["nominal"]
    low, high = stats.t.interval(0.95, 11, np.mean(differences), stats.sem(differences))
    assert row["shortfall"] == pytest.approx((low + high) / 2, abs=1e-5)
    assert row["shortfall_interval"] == pytest.approx((high - low) / 2, abs=1e-5)
    assert 0 < row["kept"] == np.mean(kept) < 1


def test_compare_solves_for_the_robust_plan_if_it_is_given_none():
    region = ParametricSet(Estimate(3.0, 10))
    row = planners.compare(MDP, {"idle": [0] * 7}, 3.0, region, discount=0.9)["idle"]
    best = solve(MDP, region, discount=0.9).guarantee[0]
    assert row["shortfall"] == pytest.approx(best + 50, abs=1e-5)


@pytest.mark.slow
def test_a_simulated_shortfall_is_paired_by_episode():
    shop, region = (
        Inventory(lead_time=1, holding_cost=1, shortage_cost=9),
        ParametricSet(Estimate(5.0, 20)),
    )
    rules = {"robust": planners.Rule(shop, 12), "other": planners.Rule(shop, 13)}
    robust, other = planners.compare(shop, rules, 5.0, region, discount=0.9, episodes=300).rows
    assert other["shortfall"] == pytest.approx(robust["worst_case"] - other["worst_case"])
    assert other["shortfall_interval"] < other["worst_case_interval"]


def test_too_many_members_are_refused():
    with pytest.raises(ValueError, match="members"):
        planners.compare(MDP, {"idle": [0] * 7}, 3.0, ParametricSet(Estimate(3, 9)), members=10**9)


@pytest.fixture(scope="module")
def uneven():
    agents = {"mine": nominal_again, "tabular": "q-learning"}
    return contest(
        MDP, 3.0, discount=0.9, seeds=range(20), agents=agents, agent_seeds=[4, 7, 9], steps=3000
    )


@pytest.mark.slow
def test_a_users_function_gets_the_same_data_as_the_planners(uneven):
    alone = contest(MDP, 3.0, discount=0.9, seeds=[4, 7, 9])["nominal"]
    for key in "seeds", "promise", "shortfall", "shortfall_interval", "regret", "kept":
        assert uneven["mine"][key] == pytest.approx(alone[key])
    assert uneven["tabular"]["seeds"] == 20


@pytest.mark.slow
def test_means_over_different_data_sets_are_printed_apart(uneven):
    everyone, few = str(uneven).split("\n\n")[:2]
    assert everyone.startswith("Means over 20 data sets")
    assert "mine" not in everyone
    assert few.startswith("Means over the 3 data sets of mine")
    rows = {line.split()[0]: line.split()[1:-1] for line in few.splitlines()}
    assert rows["mine"] == rows["nominal"]


def test_the_text_ends_with_the_differences_that_are_real(uneven):
    verdict = " ".join(str(uneven).split("\n\n")[-1].split())
    beaten = verdict.partition("in the worst case the robust plan beats")[2].partition(";")[0]
    for row in uneven.rows[1:]:
        assert (row["policy"] in beaten) == (row["shortfall"] > row["shortfall_interval"])
    assert "nominal" in verdict.partition("at the truth it loses to")[2]


def test_two_data_sets_that_disagree_show_no_real_difference():
    def on(rate):
        region = ParametricSet(Estimate(rate, 10))
        return planners.compare(MDP, {"four": [4, 3, 2, 1, 0, 0, 0]}, 3.0, region, discount=0.9)

    assert "No difference" in str(planners.Comparison.join([on(1.0), on(3.5)]))


def test_the_text_fits_100_columns_even_with_huge_values():
    mdp = newsvendor(4, "poisson", price=1e9, cost=4e8)
    lines = str(contest(mdp, 2.0, discount=0.9, agents={"x" * 30: nominal_again})).splitlines()
    assert max(map(len, lines)) <= 100
    assert any("seconds" in line for line in lines)


@pytest.mark.slow
def test_the_plot_shows_each_paired_difference(uneven):
    panels = [axes for axes in uneven.plot().axes if axes.get_xlabel().startswith("shortfall")]
    dots = [line for line in panels[0].lines if line.get_marker() == "."]
    assert len(panels) == 2
    assert np.mean(dots[2].get_xdata()) == pytest.approx(uneven["nominal"]["shortfall"])


@pytest.mark.slow
def test_results_do_not_depend_on_the_number_of_processes():
    def run(jobs):
        agents = {"mine": lambda env, ambiguity, seed: lambda stock: seed % 4}
        rows = contest(MDP, 3.0, discount=0.9, agents=agents, jobs=jobs).rows
        return [{key: row[key] for key in row if "seconds" not in key} for row in rows]

    assert run(2) == run(1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"agents": ["sarsa"]}, "'sarsa'"),
        ({"agents": "ppo"}, "list or a dict"),
        ({"agent_seeds": [0, 9]}, "among seeds.* 9 is not"),
        ({"agents": {"robust": nominal_again}}, "two methods are called 'robust'"),
        ({"agents": {"x": lambda env: 0}}, r"function of \(env, ambiguity, seed\)"),
        ({"agents": {"x": lambda *_: 1 / 0}}, "'x', on seed 0, raised ZeroDivisionError.* line"),
        ({"agents": {"x": lambda *_: None}}, "returned None"),
        ({"agents": {"x": lambda *_: [1, 2]}}, "returned no policy"),
        ({"agents": {"x": lambda env, *_: lambda s: env.action_space.sample()}}, "acts at random"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        contest(MDP, 3.0, discount=0.9, **options)


@pytest.mark.slow
def test_the_command_takes_a_function_from_a_file(prmdp):
    Path("Idle_Agent.py").write_text("def train(env, ambiguity, seed):\n    return lambda s: 0\n")
    line = "compare --capacity 3 --seeds 4 --agent-seeds 2 --agents Idle_Agent.py:train --jobs 1"
    *_, mine, optimum = json.loads(prmdp(f"{line} --json")[0])["policies"]
    assert (mine["policy"], mine["seeds"], optimum["seeds"]) == ("Idle_Agent.py:train", 2, 4)
    assert mine["true_value"] == pytest.approx(-100)


@pytest.fixture(scope="module")
def curve():
    return data_efficiency(MDP, 3.0, discount=0.9, sizes=[5, 10**5], seeds=range(4))


def test_data_efficiency_is_the_exact_regret_of_each_method(curve):
    best, regrets = solve(MDP, Estimate(3.0, 1), discount=0.9).values[0], []
    for seed in range(4):
        fit = planners.estimate(MDP, np.random.default_rng(seed).poisson(3.0, 5))
        regrets.append(best - evaluate(MDP, solve(MDP, fit, discount=0.9), 3.0, discount=0.9)[0])
    regret = {(row["policy"], row["n"]): row["regret"] for row in curve.rows}
    assert regret["nominal", 5] == pytest.approx(np.mean(regrets), abs=1e-5)
    assert regret["robust", 10**5] < 1e-5 < regret["q-learning", 5]
    assert regret["q-learning", 10**5] < 0.02 * best


@pytest.mark.slow
def test_data_efficiency_is_printed_exported_and_plotted(curve, tmp_path):
    assert "planners know the model's form" in str(curve)
    assert json.loads(curve.to_json())["policies"] == curve.rows
    assert curve.to_csv().startswith("policy,n,regret,regret_interval\n")
    assert curve.plot(tmp_path / "curve.png").axes[0].get_xscale() == "log"


@pytest.mark.slow
def test_a_neural_agent_learns_nothing_from_steps_beyond_n():
    curve = data_efficiency(MDP, 3.0, discount=0.9, sizes=[10, 2000], seeds=[0], agents=["ppo"])
    assert curve.rows[-1]["regret"] == curve.rows[-2]["regret"]


@pytest.mark.slow
def test_a_function_of_probabilities_is_evaluated_at_them():
    uniform = np.full((7, 7), 1 / 7)
    agents = [functools.partial(lambda table, *_: lambda stock: table[stock], uniform)]
    row = contest(MDP, 3.0, discount=0.9, agents=agents)["<lambda>"]
    assert row["true_value"] == pytest.approx(evaluate(MDP, uniform, 3.0, discount=0.9)[0])


def test_what_a_function_prints_stays_out_of_the_json(prmdp):
    Path("loud.py").write_text("print(1)\ndef train(*_):\n    print(2)\n    return [0] * 4\n")
    out, err = prmdp("compare --capacity 3 --seeds 1 --agents loud.py:train --jobs 1 --json")
    assert json.loads(out)["format"] == 1
    assert "1\n2\n" in err


def test_a_repeated_seed_counts_once():
    with pytest.warns(RuntimeWarning, match="repeats a seed"):
        assert contest(MDP, 3.0, discount=0.9, seeds=[1, 1, 2])["robust"]["seeds"] == 2


@pytest.mark.slow
def test_threads_do_not_disturb_each_others_global_random_numbers():
    def train(env, ambiguity, seed):
        np.random.seed(seed)
        time.sleep(0.02)
        return np.random.randint(7, size=7)

    def regret(seed):
        return contest(MDP, 3.0, discount=0.9, seeds=[seed], agents=[train])["train"]["regret"]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(regret, range(3))) == list(map(regret, range(3)))
