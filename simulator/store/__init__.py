"""A study's folder and manifest, and the runner that fills them."""
