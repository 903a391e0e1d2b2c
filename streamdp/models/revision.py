"""The second pass's weights, as a model folder stores them."""

from streamdp.models.folder import Arrays


def arrays() -> Arrays:
    return {}
