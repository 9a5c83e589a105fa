"""Plan from ten generated demands, and see what trusting their mean would have promised."""

import numpy as np

import planners
import prmdp_gym

mdp = prmdp_gym.newsvendor(capacity=14, demand="poisson")
fit = planners.estimate(mdp, np.random.default_rng(0).poisson(7.0, size=10))

for name, ambiguity in {"nominal": fit, "robust": planners.ParametricSet(fit)}.items():
    plan = planners.solve(mdp, ambiguity, discount=0.95)
    earned = planners.evaluate(mdp, plan, theta=7.0, discount=0.95)
    print(
        f"{name}: orders up to {plan.policy[0].argmax()}, promises {plan.guarantee[0]:.0f}, "
        f"and earns {earned[0]:.0f} at the true mean demand of 7"
    )
