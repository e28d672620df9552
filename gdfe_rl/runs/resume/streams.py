"""The former home of two functions of `global_rng`."""

from gdfe_rl.global_rng import global_streams, set_global_streams

__all__ = ["global_streams", "set_global_streams"]
