"""The client of a streamdp daemon, as the distribution `streamdp-client` installs it.

The distribution `streamdp` installs the same code as the folder `streamdp_client`. If both wrote
that folder, removing or upgrading either would delete the other's files. So this one keeps the code
in `_streamdp_client`. Where both are installed, Python prefers the folder to this module, and
streamdp's commands get the client of their own release.
"""

from _streamdp_client import *  # noqa: F403
from _streamdp_client import __all__ as __all__
