"""Train PPO with and without an adversary, and compare it with plans. Needs the extra `rl`."""

import argparse

import planners
import prmdp_gym
from planners.baselines import train_agent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, help="training steps")
parser.add_argument("--plot", help="a picture to write")
options = parser.parse_args()

mdp = prmdp_gym.newsvendor(capacity=14, demand="poisson")
fit = planners.estimate(mdp, mdp.sample(6.0, n=10, seed=0))
ambiguity = planners.ParametricSet(fit)
policies = {
    "robust": planners.solve(mdp, ambiguity, discount=0.95),
    "nominal": planners.solve(mdp, fit, discount=0.95),
    "ppo": train_agent(mdp, "ppo", fit, discount=0.95, steps=options.steps),
    "ppo-adversary": train_agent(
        mdp, "ppo", ambiguity, discount=0.95, steps=options.steps, adversary=True
    ),
}
ways = {"ppo-adversary": False}  # it has learnt to randomise
comparison = planners.compare(mdp, policies, 6.0, ambiguity, discount=0.95, deterministic=ways)
print(comparison)
if options.plot:
    comparison.plot(options.plot)
