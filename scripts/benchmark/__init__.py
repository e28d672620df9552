"""The leaderboard and its reference scores."""
