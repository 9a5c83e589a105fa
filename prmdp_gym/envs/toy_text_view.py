"""A law in the form of Gymnasium's toy_text table, `env.unwrapped.P`."""

from collections.abc import Iterator, Mapping

import numpy as np

from prmdp_gym.models.laws import Law

Transition = tuple[float, int, float, bool]  # probability, next state, reward, terminated


class ToyTextView(Mapping[int, dict[int, list[Transition]]]):
    """Lists a state's transitions when they are first asked for."""

    def __init__(self, law: Law) -> None:
        self.law = law
        self._states: dict[int, dict[int, list[Transition]]] = {}

    def __getitem__(self, state: int) -> dict[int, list[Transition]]:
        if state not in self._states:
            if state not in range(len(self)):
                raise KeyError(state)
            self._states[state] = self._list(state)
        return self._states[state]

    def _list(self, state: int) -> dict[int, list[Transition]]:
        mdp = self.law.mdp
        merged: list[dict[tuple[int, float, bool], float]] = [{} for _ in range(mdp.n_actions)]
        for step in self.law.steps(np.full(mdp.n_actions, state), np.arange(mdp.n_actions)):
            for action, reached, mass, reward, going in zip(
                *(c.tolist() for c in step), strict=True
            ):
                if mass > 0:
                    key = reached, reward, not going or bool(mdp.terminal[reached])
                    merged[action][key] = merged[action].get(key, 0.0) + mass
        return {a: [(mass, *key) for key, mass in row.items()] for a, row in enumerate(merged)}

    def __iter__(self) -> Iterator[int]:
        return iter(range(len(self)))

    def __len__(self) -> int:
        return self.law.mdp.n_states
