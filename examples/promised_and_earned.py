"""Draw the README's picture: what each method promised, and what it earned. Needs the extra `rl`.

The methods and the data sets are those of `prmdp compare`, and so is the table that this prints.
"""

import argparse

from matplotlib.figure import Figure

import planners
import prmdp_gym
from planners.baselines import contest

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seeds", type=int, default=100, help="the number of data sets")
parser.add_argument("--ppo-seeds", type=int, default=5, help="on how many of them PPO is trained")
parser.add_argument("--steps", type=int, help="training steps")
parser.add_argument("--plot", default="promised-and-earned.png", help="the picture to write")
options = parser.parse_args()

mdp = prmdp_gym.newsvendor(capacity=14, demand="poisson")
results = []  # one comparison per data set
for seed in range(options.seeds):
    agents = ["q-learning", "ppo"] if seed < options.ppo_seeds else ["q-learning"]
    settings = {"discount": 0.95, "kind": "likelihood", "steps": options.steps}
    results.append(contest(mdp, 7.0, seeds=[seed], agents=agents, **settings))
print(planners.Comparison.join(results))

titles = {
    "robust": "Robust plan",
    "nominal": "Nominal plan",
    "q-learning": "Q-learning",
    "ppo": "PPO",
}
figure = Figure(figsize=(8.5, 3), dpi=130, layout="constrained")
panels = figure.subplots(1, len(titles), sharex=True, sharey=True)
for axes, (policy, title) in zip(panels, titles.items(), strict=True):
    rows = [row for result in results for row in result.rows if row["policy"] == policy]
    for kept, label, style in (1, "promise kept", "C0."), (0, "promise broken", "C3x"):
        promised = [row["promise"] for row in rows if row["kept"] == kept]
        earned = [row["true_value"] for row in rows if row["kept"] == kept]
        axes.plot(promised, earned, style, alpha=0.6, label=label)
    axes.set(title=title, xlabel="promised profit")
for axes in panels:
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    axes.axline((0, 0), slope=1, color="grey", linestyle=":", label="earned = promised")
    axes.set(**limits)
panels[0].set_ylabel("earned profit")
figure.legend(handles=panels[0].lines, loc="outside lower center", ncols=3, frameon=False)
figure.savefig(options.plot)
