"""Plan from ten observed demands, and see what trusting their mean would have promised."""

import planners
import prmdp_gym

mdp = prmdp_gym.newsvendor(capacity=14, demand="poisson")
fit = planners.estimate(mdp, [7, 9, 5, 8, 6, 7, 10, 4, 8, 7])

for name, ambiguity in {"nominal": fit, "robust": planners.ParametricSet(fit)}.items():
    plan = planners.solve(mdp, ambiguity, discount=0.95)
    earned = planners.evaluate(mdp, plan, theta=6.0, discount=0.95)
    print(
        f"{name}: orders up to {plan.policy[0].argmax()}, promises {plan.guarantee[0]:.0f}, "
        f"and earns {earned[0]:.0f} if the true rate is 6"
    )
