"""The paper's policy network. Importing this module loads torch."""

import math
from typing import Any

import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule


class TanhSigmoidPolicy(ActorCriticPolicy):
    """A Gaussian with a tanh output for its mean, and a sigmoid output for its standard deviation.

    SB3's own policy has neither, and with the paper's settings it narrows far too slowly.
    """

    def __init__(self, *args: Any, initial_std: float, **kwargs: Any) -> None:
        self.initial_std = initial_std
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        del self.log_std
        self.std_net = torch.nn.Linear(self.mlp_extractor.latent_dim_pi, math.prod(self.action_space.shape or ()))
        self.init_weights(self.std_net, gain=0.01)
        torch.nn.init.constant_(self.std_net.bias, math.log(self.initial_std / (1 - self.initial_std)))
        self.optimizer = self.optimizer_class(self.parameters(), **{"lr": lr_schedule(1), **self.optimizer_kwargs})

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Distribution:
        log_std = torch.nn.functional.logsigmoid(self.std_net(latent_pi))
        return self.action_dist.proba_distribution(torch.tanh(self.action_net(latent_pi)), log_std)
