import numpy as np

from gdfe_rl import DeviceNoise
from gdfe_rl.gates.pulses.line import Line
from gdfe_rl.gates.pulses.transmons import FluxPulse
from gdfe_rl.quantum.channels import Transfers


def test_virtual_phases_act_on_the_blocks_as_on_the_whole_channel():
    line = Line(dt=1.5, rise=0.6, decay=10)
    gate = FluxPulse(np.array([1, -2]), np.array([-240, -230]), 0.3, line, line, steps=2)
    noise = DeviceNoise(t1=1e-6, t2=1e-6, one_qubit_time=1e-8, two_qubit_time=1e-8)
    blocks = gate.simulate(noise)(np.random.default_rng(0).uniform(0, 30, (1, 22)))
    found, expected = (each.turned((0.4, -1.1)).power(3) for each in (blocks, Transfers(gate.space, blocks.whole)))
    np.testing.assert_allclose(found.whole, expected.whole, atol=1e-12)
