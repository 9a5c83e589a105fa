"""Simulate one plan under the true parameter, under drawn ones, and in its worst case."""

import gymnasium as gym

import planners

env = gym.make("prmdp_gym:RobustNewsvendor-v0", demand="poisson", theta=6.0)
mdp = env.get_wrapper_attr("mdp")
ambiguity = planners.ParametricSet(planners.estimate(mdp, mdp.sample(6.0, n=10, seed=0)))
plan = planners.solve(mdp, ambiguity, discount=0.95)
worst = planners.worst_case(mdp, plan, ambiguity, discount=0.95)

print(f"guarantee: {plan.guarantee[0]:.1f}")
for name, under in {"true": None, "drawn": ambiguity, "worst": worst}.items():
    print(f"{name}:", planners.rollout(env, plan, discount=0.95, episodes=2000, under=under))
