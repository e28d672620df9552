"""A sampler and a backend that behave as hardware does, faults included, and that keep a record."""

from collections import Counter
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer.primitives import SamplerV2


class Queue:
    """A sampler without a seed to be seen, which refuses mixed shots. A job runs, without noise, once it is awaited.

    Args:
        faults: From a job's number to its fault: where it strikes, and the error. "submit" and "run" cost no shots;
            "fetch" strikes once, after the shots have run.
    """

    def __init__(self, faults=lambda number: None):
        self.faults, self.jobs, self.events, self.shots = faults, [], [], 0

    def run(self, pubs):
        if len({shots for _, _, shots in pubs}) > 1:
            raise ValueError("pubs differ in shots")
        job = Job(self, pubs, len(self.jobs))
        self.jobs.append(job)
        job.strike("submit")
        self.events.append(("submit", job.number))
        return job

    def numbers(self, event):
        return [number for name, number in self.events if name == event]


class Job:
    def __init__(self, queue, pubs, number):
        self.queue, self.pubs, self.number, self.outcomes = queue, pubs, number, None
        self.fault = queue.faults(number)

    def strike(self, place):
        if self.fault and self.fault[0] == place:
            raise self.fault[1]

    def result(self):
        self.queue.events.append(("await", self.number))
        self.strike("run")
        if self.outcomes is None:
            self.outcomes = SamplerV2(seed=10**9 * self.number).run(self.pubs).result()
            self.queue.shots += sum(len(values) * shots for _, values, shots in self.pubs)
            self.strike("fetch")
        return self.outcomes

    def cancel(self):
        self.queue.events.append(("cancel", self.number))


class Blank:
    """A sampler that simulates nothing and reads 0 in every shot. It keeps the rows and the shots of each job."""

    def __init__(self):
        self.jobs = []

    def run(self, pubs):
        self.jobs.append((sum(len(values) for _, values, _ in pubs), pubs[0][2]))
        bits = [SimpleNamespace(array=np.zeros((len(values), shots, 1), np.uint8)) for _, values, shots in pubs]
        return SimpleNamespace(result=lambda: [SimpleNamespace(data=SimpleNamespace(meas=each)) for each in bits])


class Steady:
    """An agent that plays one action, and keeps every reward."""

    rewards: ClassVar[list] = []

    def __init__(self, action):
        self.action = np.array(action)

    def learn(self, env, updates, seed):
        self.rewards.clear()
        for _ in range(updates):
            self.rewards.extend(env.step(np.tile(self.action, (env.num_envs, 1)))[1])
            yield lambda context: self.action


class SmallJobs(GenericBackendV2):
    """A perfect backend with limits on a job, which counts the jobs of each size."""

    def __init__(self, circuits=None, shots=None):
        super().__init__(2, noise_info=False)
        self.most_circuits, self.sizes = circuits, Counter()
        if shots:
            self.options.set_validator("shots", (1, shots))

    @property
    def max_circuits(self):
        return self.most_circuits

    def run(self, circuits, **options):
        self.sizes[len(circuits), options["shots"]] += 1
        return super().run(circuits, **options)
