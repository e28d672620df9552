"""The agent `gauss-newton`, which learns from the error vector. `docs/error-vector.md` says how."""
