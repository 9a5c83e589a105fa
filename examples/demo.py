"""Estimate demand from a few days, plan against what they do not rule out, and test the plan."""

import gymnasium as gym

import planners
import prmdp_gym
from planners.baselines import train_agent

TRUE_RATE = 7.0
DISCOUNT = 0.95

# A shop that stores up to 14 units. Its demand is Poisson, and we see only ten days of it.
env = gym.make("RobustNewsvendor-v0", demand="poisson", theta=TRUE_RATE)
mdp = env.unwrapped.mdp
env.reset(seed=0)
demands = [env.step(0)[4]["demand"] for day in range(10)]
fit = planners.estimate(mdp, demands)
print(f"Generated demands: {demands}")
print(f"Estimated rate: {fit.theta:.1f}. The true rate is {TRUE_RATE}.\n")

# Three backends plan against every plausible rate. Two plan against every nearby distribution.
rates = planners.ParametricSet(fit, kind="likelihood")
distributions = planners.DivergenceSet(fit)
sets = {"pbs": rates, "cs": rates, "lp": rates, "qp": distributions, "nbs": distributions}

tiny = prmdp_gym.newsvendor(2, "poisson")
for method, ambiguity in sets.items():  # so that the times below leave out the compiler
    print(f"Loading {method}, or compiling it on a first run ...", flush=True)
    planners.solve(tiny, ambiguity, discount=DISCOUNT, method=method)
train_agent(tiny, "q-learning", fit, discount=DISCOUNT, steps=1)

print(f"\n{'backend':8}{'set':14}{'value':>8}{'guarantee':>11}{'seconds':>9}")
plans = {}
for method, ambiguity in sets.items():
    plans[method] = plan = planners.solve(mdp, ambiguity, discount=DISCOUNT, method=method)
    figures = f"{plan.values[0]:8.2f}{plan.guarantee[0]:11.2f}{plan.seconds:9.3f}"
    print(f"{method:8}{type(ambiguity).__name__:14}{figures}")

robust = plans["pbs"]
print(f"\nRollouts of the robust plan, which guarantees a mean of {robust.guarantee[0]:.1f}:")
worst = planners.worst_case(mdp, robust, rates, discount=DISCOUNT)
for name, under in {"true": TRUE_RATE, "sampled": rates, "worst-case": worst}.items():
    runs = planners.rollout(env, robust, discount=DISCOUNT, episodes=20_000, under=under, seed=0)
    print(f"  {name + ' rate':16}{runs.mean:6.1f} ± {1.96 * runs.stderr:.1f}")

# The other two trust the estimate: one plans for it, and one learns in a simulator of it.
policies = {
    "robust": robust,
    "nominal": planners.solve(mdp, fit, discount=DISCOUNT),
    "q-learning": train_agent(mdp, "q-learning", fit, discount=DISCOUNT),
}
comparison = planners.compare(mdp, policies, TRUE_RATE, rates, discount=DISCOUNT, members=5000)
print(f"\n{comparison}")
comparison.plot("demo.png")

print("\nThe picture is in demo.png.")
print('To add PPO: pip install ".[rl]", and run `prmdp compare` or train_agent(mdp, "ppo", ...).')
print("For the sales application, run `prmdp demo`.")
