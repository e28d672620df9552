"""Many runs: sweep files, their folders, and the workers that fill them."""
