"""The default acoustic model: a small phoneme conformer, trained with CTC, made to stream."""

from streamdp.acoustic.conformer.scorer import Conformer, load
from streamdp.acoustic.conformer.weights import convert

__all__ = ["Conformer", "convert", "load"]
