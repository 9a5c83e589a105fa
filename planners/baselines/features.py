"""The first layer of an agent for an Inventory, which scales the counts that it observes.

The scaling is part of the network. So the agent takes the environment's own observations, and
loses nothing when it is saved without its environment.
"""

import gymnasium as gym
import torch
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor


class ScaledCounts(BaseFeaturesExtractor):
    """Standardises the counts and their sum, and one-hot encodes the position in the cycle.

    Args:
        observation_space: The environment's observation space.
        centre: The usual value of each count, and then of their sum, the inventory position.
        spread: The typical deviation of each of these values. Features grow only logarithmically
            for much larger deviations.
        cycle: The length of the inventory's cycle.
    """

    def __init__(
        self, observation_space: gym.Space, centre: list[float], spread: list[float], cycle: int
    ) -> None:
        super().__init__(observation_space, len(centre) + (cycle if cycle > 1 else 0))
        self.register_buffer("centre", torch.tensor(centre, dtype=torch.float32))
        self.register_buffer("spread", torch.tensor(spread, dtype=torch.float32))
        self.cycle = cycle

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        counts = observations[:, : len(self.centre) - 1]
        with_position = torch.cat([counts, counts.sum(dim=1, keepdim=True)], dim=1)
        features = torch.asinh((with_position - self.centre) / self.spread)
        if self.cycle == 1:
            return features
        place = torch.nn.functional.one_hot(observations[:, -1].long(), self.cycle)
        return torch.cat([features, place], dim=1)
