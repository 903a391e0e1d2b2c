# Type checkers take annotations only from installed packages, and `streamdp_client.py` is a module.
from _streamdp_client import *  # noqa: F403
