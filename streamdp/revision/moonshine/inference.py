"""Runs the network on one group of speech: the encoder once, and then the decoder on demand."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from streamdp.kernels.attention import HIDDEN_SLOT, MOST_SLOTS, Memory, new_memory
from streamdp.kernels.compiling import Floats, frozen
from streamdp.kernels.lanes import aligned_empty
from streamdp.kernels.rows import BLOCK, Matrices
from streamdp.kernels.steps import Steps
from streamdp.revision.interface import RATE
from streamdp.revision.moonshine import network as layers
from streamdp.revision.moonshine.network import (
    CONVOLUTIONS,
    HEAD,
    HEADS,
    LAYERS,
    NO_PARENT,
    TURNED,
    WIDTH,
    Network,
)
from streamdp.revision.moonshine.output import LIKELIEST, Scores, score_pieces

FRAME_SAMPLES = 384
_ROTARY_BASE = 10_000.0
_SHORT_SAMPLES, _MARGIN_SAMPLES = 3 * RATE // 2, RATE // 2
"""Shorter audio gets silence on both sides: a lone word without any is often misheard."""
_LEVEL = 0.04
"""Audio is brought to this deviation, which saves a point of errors on telephone calls."""
_FAINTEST = 1e-6


def load_network(arrays: Mapping[str, np.ndarray]) -> Network:
    angles = np.outer(np.arange(MOST_SLOTS), _ROTARY_BASE ** (-np.arange(0, TURNED, 2) / TURNED))
    turns = np.stack((np.cos(angles), np.sin(angles)), axis=1).astype(np.float32).repeat(2, axis=2)
    turns[:, 1, ::2] *= -1
    matrices = Matrices(*(frozen(arrays[name]) for name in Matrices._fields))
    return Network(matrices, frozen(arrays["gains"]), frozen(arrays["embeddings"]), frozen(turns))


def encode(network: Network, samples: Floats) -> Steps[Floats]:
    """A row for each FRAME_SAMPLES of 16 kHz audio."""
    margin = min(max(_SHORT_SAMPLES - len(samples), 0) // 2, _MARGIN_SAMPLES)
    padded = np.zeros((1, len(samples) + 2 * margin + 1), np.float32)
    padded[0, margin : margin + len(samples)] = samples
    padded *= _LEVEL / max(float(padded.std()), _FAINTEST)
    x = padded
    for layer, (size, stride) in enumerate(CONVOLUTIONS):
        count = ((x.size if x is padded else len(x)) - size) // stride + 1
        inputs, x = x, aligned_empty((count, network.matrices.layers[layer, 3]))
        if inputs is padded:
            layers.filter_sound(network, inputs, x)
        else:
            layers.convolve(network, layer, inputs, x)
        yield
    queries, memory = aligned_empty(x.shape), new_memory(1, HEADS, HEAD, len(x))
    for layer in range(LAYERS):
        layers.encoder_layer(network, layer, x, queries, memory, _mask(memory, len(x)))
        yield
    return x


def _mask(memory: Memory, slots: int) -> Floats:
    mask = np.zeros((1, memory.units.shape[-1]), np.float32)
    mask[0, slots:] = HIDDEN_SLOT
    return mask


class Decoder:
    """Holds a tree of word pieces, each of which has seen the audio and its ancestors."""

    def __init__(self, network: Network, encoded: Floats, slots: int) -> None:
        heard, written = (
            new_memory(LAYERS, HEADS, HEAD, n) for n in (len(encoded), min(slots, MOST_SLOTS))
        )
        for layer in range(LAYERS):
            layers.memorise(network, encoded, layer, heard, 0)
        self._network, capacity = network, written.units.shape[-1]
        pieces, parents = np.empty((2, capacity), np.int32)
        sees, hears = np.empty((BLOCK, capacity), np.float32), _mask(heard, len(encoded))
        outputs = aligned_empty((capacity, WIDTH))
        self._tree = layers.Tree(
            pieces, parents, outputs, written, sees, heard, hears, len(encoded)
        )
        self.size = 0
        """The slot that the next piece will get."""
        self._children: dict[tuple[int, int], int] = {}
        self._favourites = np.empty(len(network.embeddings), np.int32)
        self._logits = aligned_empty((BLOCK, len(network.embeddings)))

    @property
    def room(self) -> int:
        return len(self._tree.pieces) - self.size

    def clear(self) -> None:
        """Forget all the pieces, but not the audio."""
        self.size, self._children = 0, {}

    def slot_of(self, pieces: Sequence[int]) -> int:
        """The slot of a whole text's last piece. Its new pieces are added."""
        parent, known = NO_PARENT, 0
        while known < len(pieces) and (parent, pieces[known]) in self._children:
            parent, known = self._children[parent, pieces[known]], known + 1
        for first in range(known, len(pieces), BLOCK):
            some = pieces[first : first + BLOCK]
            self.add([parent, *range(self.size, self.size + len(some) - 1)], some)
            parent = self.size - 1
        return parent

    def add(self, parents: Sequence[int], pieces: Sequence[int]) -> None:
        """Add up to BLOCK pieces. A parent may be an earlier one of them."""
        assert len(pieces) <= min(BLOCK, self.room)
        tree, slot = self._tree, self.size
        for parent, piece in zip(parents, pieces, strict=True):
            tree.parents[self.size], tree.pieces[self.size] = parent, piece
            self._children[parent, piece], self.size = self.size, self.size + 1
        layers.decoder_step(self._network, tree, slot, len(pieces))

    def score(self, slot: int, count: int, wanted: Iterable[int] = ()) -> Scores:
        """What may follow each of up to BLOCK slots. The logits hold until the next call.

        They are exact only for the likely pieces, and for those that are `wanted`.
        """
        likeliest = np.empty((count, LIKELIEST), np.int32)
        scores = Scores(self._logits[:count], np.empty(count, np.float32), likeliest)
        outputs, exact = self._tree.outputs[slot : slot + count], np.fromiter(wanted, np.int32)
        score_pieces(self._network, outputs, exact, self._favourites, *scores)
        return scores
