"""PPO in one file, in the style of CleanRL, trained against its own worst case and scored exactly.

The agent plays many newsvendors at once. Before each batch of steps, `worst_case` finds the demand
rates in the confidence set under which its current policy earns least, and `impose` plays them.
It needs PyTorch.
"""

import argparse

import gymnasium as gym
import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical

import planners
import prmdp_gym

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--seed", type=int, default=0)
parser.add_argument("--iterations", type=int, default=150)
parser.add_argument("--num-envs", type=int, default=128)
parser.add_argument("--num-steps", type=int, default=32, help="steps per copy in each iteration")
args = parser.parse_args()

GAMMA, GAE_LAMBDA, CLIP, EPOCHS, LEARNING_RATE = 0.95, 0.5, 0.2, 4, 1e-2
REWARD_SCALE = 0.01  # keeps the critic's targets near 1

fit = planners.Estimate(7.0, n=10)  # the mean of ten observed demands
ambiguity = planners.ParametricSet(fit)
SHOP = {"capacity": 14, "demand": "poisson"}
mdp = prmdp_gym.newsvendor(**SHOP)
features = torch.tensor(mdp.features)


def network(outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(features.shape[1], 64), nn.Tanh(), nn.Linear(64, outputs))


@torch.no_grad()
def table_of(actor: nn.Module) -> np.ndarray:
    """(states, actions): the probability of each action in each state."""
    return actor(features).double().softmax(-1).numpy()


def train(hardened: bool) -> np.ndarray:
    torch.manual_seed(args.seed)
    same_step = gym.vector.AutoresetMode.SAME_STEP
    shops = gym.make_vec(
        "RobustNewsvendor-v0", args.num_envs, theta=fit.theta, autoreset_mode=same_step, **SHOP
    )
    envs = prmdp_gym.BoxObservation(shops)
    actor, critic = network(mdp.n_actions), network(1)
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], LEARNING_RATE)
    observation, _ = envs.reset(seed=args.seed)

    for iteration in range(args.iterations):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - iteration / args.iterations)
        if hardened:
            worst = planners.worst_case(mdp, table_of(actor), ambiguity, discount=GAMMA)
            shops.impose(worst.worst_laws[0])

        # Collect a batch of steps.
        steps = []
        for _ in range(args.num_steps):
            seen = torch.tensor(observation)
            with torch.no_grad():
                action = Categorical(logits=actor(seen)).sample()
            observation, reward, _, truncated, info = envs.step(action.numpy())
            # A newsvendor's episodes are only ever truncated, so the last state has a value.
            reached = observation.copy()
            if truncated.any():
                reached[truncated] = np.stack(info["final_obs"][truncated])
            rest = np.float32(reward * REWARD_SCALE), reached, truncated
            steps.append((seen, action, *map(torch.tensor, rest)))
        seen, actions, rewards, reached, ended = map(torch.stack, zip(*steps, strict=True))

        # Generalised advantage estimation.
        with torch.no_grad():
            old_log_probs = Categorical(logits=actor(seen)).log_prob(actions)
            values = critic(seen)[..., 0]
            advantages = rewards + GAMMA * critic(reached)[..., 0] - values
            for t in reversed(range(args.num_steps - 1)):
                advantages[t] += GAMMA * GAE_LAMBDA * ~ended[t] * advantages[t + 1]
            returns = advantages + values
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

        # The clipped objective.
        for _ in range(EPOCHS):
            ratio = (Categorical(logits=actor(seen)).log_prob(actions) - old_log_probs).exp()
            gain = torch.min(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
            loss = 0.5 * (critic(seen)[..., 0] - returns).square().mean() - gain.mean()
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
    return table_of(actor)


policies = {
    "plain PPO": train(hardened=False),
    "hardened PPO": train(hardened=True),
    "robust plan": planners.solve(mdp, ambiguity, discount=GAMMA),
}
for name, policy in policies.items():
    worst = planners.worst_case(mdp, policy, ambiguity, discount=GAMMA).guarantee[0]
    nominal = planners.evaluate(mdp, policy, theta=fit.theta, discount=GAMMA)[0]
    print(f"{name}: at least {worst:.1f} in the worst case, and {nominal:.1f} at the estimate")
