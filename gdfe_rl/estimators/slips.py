"""Tests for the usual slips of an estimator's author, each with a guess at the cause."""

from collections.abc import Iterator

import numpy as np

from gdfe_rl.arrays import Array
from gdfe_rl.devices.call import Gates
from gdfe_rl.devices.cost import Timing
from gdfe_rl.devices.meter import Meter
from gdfe_rl.devices.options import DeviceOptions, make_device
from gdfe_rl.estimators.options import RewardOptions
from gdfe_rl.estimators.scorer import Scorer
from gdfe_rl.estimators.scores import Scores
from gdfe_rl.gates.gate import Gate, Simulate
from gdfe_rl.quantum.channels import Transfers, average_fidelity
from gdfe_rl.quantum.noise import DeviceNoise
from gdfe_rl.quantum.readout import Readout

# An unbiased estimator strays this many standard errors in one of the cases about once in 15,000 checks.
BIAS_THRESHOLD = 4.5
# The errors differ by direction and by qubit, so that a transposed or reordered matrix does not undo them.
_LOPSIDED = Readout(p1_given_0=(0.01, 0.25), p0_given_1=(0.3, 0.03))

Channel = tuple[Array, Array, list[int]]  # a target, the transfer matrix as a stack of one, and a seed


class _Channels(Gate):
    """A gate whose value is the number of one of some two-qubit channels."""

    num_qubits = 2

    def __init__(self, transfers: Array) -> None:
        self._transfers = transfers

    def simulate(self, noise: DeviceNoise) -> Simulate:
        return lambda numbers: Transfers(self.space, self._transfers[numbers])


class Trials:
    """An estimator on known channels with one target.

    Attributes:
        truth: Each channel's average gate fidelity.
    """

    def __init__(
        self, options: RewardOptions, target: Array, transfers: Array, seed: list[int], readout: Readout | None = None
    ) -> None:
        device = make_device(_Channels(transfers), DeviceOptions(readout_error=readout or Readout()))
        self.scorer, self._seed = Scorer(device, target, options, Meter(Timing())), seed
        self.truth = average_fidelity(target, transfers)

    def run(self, channels: Array) -> Scores:
        """From a fresh start, an estimate for each of these channel numbers."""
        self.scorer.seed(np.random.SeedSequence(self._seed))
        return self.scorer.score(Gates(channels))

    def has_memory(self) -> bool:
        """Whether the same counts and random numbers give other estimates the second time."""
        first, state = np.zeros(5, dtype=int), self.scorer.state
        before = self.scorer.score(Gates(first)).fidelity
        self.scorer.state = state
        return not np.array_equal(before, self.scorer.score(Gates(first)).fidelity)


def mean_and_error(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def is_biased(bias: float, error: float) -> bool:
    return abs(bias) > BIAS_THRESHOLD * error + 1e-9


def mixed_up(trials: Trials, alone: list[tuple[float, float]], count: int, has_bias: bool) -> Iterator[str]:
    """A gate's reward must not depend on the others in its batch.

    Args:
        alone: For a good gate and a bad one, the mean reward in a batch of its like, and its standard error.
        has_bias: An estimator that declares one may draw a batch's rewards together, but by less than half.
    """
    is_bad = np.random.default_rng(0).permutation(count) % 2
    rewards = trials.run(is_bad).fidelity
    (good, good_error), (bad, bad_error) = (mean_and_error(rewards[is_bad == kind]) for kind in (0, 1))
    gap = alone[0][0] - alone[1][0]
    lost, error = gap - (good - bad), float(np.linalg.norm([good_error, bad_error, alone[0][1], alone[1][1]]))
    if is_biased(lost, error) and (not has_bias or lost / (gap or 1) > 0.5):
        if np.ptp(rewards[:8]) == 0:
            cause = "All gates of a batch get the same reward, so it probably averages over the gate axis"
        elif abs(good - bad) < abs(gap) / 2:
            cause = "It probably returns its rewards in another order than the gates', or mixes up two axes"
        else:
            cause = "It probably shares something between gates, such as a sum over the gate axis"
        yield (
            f"mixes up the gates of a batch: a good and a bad gate score {alone[0][0]:.3f} and {alone[1][0]:.3f} "
            f"apart, but {good:.3f} and {bad:.3f} in one batch. {cause}"
        )


def badly_mitigated(options: RewardOptions, channel: Channel, alone: tuple[float, float], count: int) -> Iterator[str]:
    """With mitigation, a lopsided readout must leave the mean reward as it is `alone`, with a perfect readout."""
    first, mitigated = np.zeros(count, dtype=int), Trials(options.replace(mitigate=True), *channel, _LOPSIDED)
    mean, error = mean_and_error(mitigated.run(first).fidelity)
    shift, error = mean - alone[0], float(np.hypot(error, alone[1]))
    if is_biased(shift, error):
        plain = Trials(options, *channel, _LOPSIDED)
        is_ignored = np.array_equal(mitigated.run(first[:5]).fidelity, plain.run(first[:5]).fidelity)
        cause = "It ignores `mitigation`" if is_ignored else "It probably applies `mitigation` transposed, or twice"
        yield (
            f"biased by {shift:+.2e} ± {error:.0e} by a lopsided readout with mitigate=True. {cause}; "
            "`counts @ mitigation.T` undoes readout error"
        )


def undercovered(what: str, values: Array, std_errors: Array) -> Iterator[str]:
    """Two standard errors must cover the estimator's own mean, so that a bias does not count here.

    Few shots make estimates and their errors take few values, and coverage may then be poor though the errors are
    right on average. So they must be too small on average, too.
    """
    deviations = values - values.mean(axis=0)
    coverage = np.mean(np.abs(deviations) <= 2 * std_errors + 1e-9)
    stated, real = (np.sqrt(np.mean(each**2)) for each in (std_errors, deviations))
    if coverage < 0.9 - 0.9 / np.sqrt(len(values)) and stated < 0.85 * real:
        cause = "It probably gives a variance, divides by the shots twice, or leaves out the noise of its own draws"
        yield (
            f"undercovers: two standard errors cover {coverage:.0%} of {what}, not 95%. They are {stated:.1e} on "
            f"average, and the real spread is {real:.1e}. {cause if stated else 'It gives none'}"
        )
