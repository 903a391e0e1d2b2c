"""The small transducer and its loss: causal convolutions, and a predictor that sees two tokens."""

import numba
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from tests.benchmarks.transducer_data import PIECES

WIDTH, HIDDEN, JOINT, BLOCKS = 192, 512, 256, 8
PAST = 7
"""Earlier frames that each block reads."""
CONTEXT = 2
PHONE_BLOCK = 5
"""The block that learns the teacher's phones. Those after it are free to spell."""
BAND = 5
"""The loss sums over the alignments that stay within so many counts of pieces at each frame."""
_KEPT = (torch.rand(1 << 22, generator=torch.Generator().manual_seed(0)) > 0.1).bfloat16() / 0.9


def dropout(values, training):
    """With a stretch of one long mask, since drawing a new one would take a third of the time."""
    if not training:
        return values
    start = torch.randint(len(_KEPT) - values.numel(), ())
    return values * _KEPT[start : start + values.numel()].view(values.shape)


class Block(nn.Module):
    def __init__(self):
        super().__init__()
        self.taps = nn.Parameter(torch.randn(PAST + 1, WIDTH) * 0.2)
        self.taps.data[-1] += 0.5
        self.norm = nn.LayerNorm(WIDTH)
        self.up, self.down = nn.Linear(WIDTH, HIDDEN), nn.Linear(HIDDEN, WIDTH)

    def forward(self, frames, filtered):
        hidden = functional.silu(self.up(self.norm(filtered)))
        return frames + self.down(dropout(hidden, self.training))


class Transducer(nn.Module):
    def __init__(self, phones):
        super().__init__()
        self.front = nn.Sequential(
            nn.Conv2d(1, 32, 5, 2), nn.ReLU(), nn.Conv2d(32, 32, 3, 2), nn.ReLU()
        ).to(memory_format=torch.channels_last)
        self.embed = nn.Sequential(nn.Linear(18 * 32, WIDTH), nn.LayerNorm(WIDTH))
        self.blocks = nn.ModuleList(Block() for _ in range(BLOCKS))
        self.phones = nn.Sequential(nn.LayerNorm(WIDTH), nn.Linear(WIDTH, 2 * phones))
        self.encoded = nn.Sequential(nn.LayerNorm(WIDTH), nn.Linear(WIDTH, JOINT))
        self.tokens = nn.Embedding(PIECES, 64)
        self.predicted = nn.Sequential(
            nn.Linear(CONTEXT * 64, JOINT), nn.ReLU(), nn.Linear(JOINT, JOINT)
        )
        self.output = nn.Linear(JOINT, PIECES)

    def subsample(self, features):
        """From [streams, feature frames, bins] to [streams, frames, width]."""
        return self.embed(self.front(features[:, None] / 3).permute(0, 2, 3, 1).flatten(2))

    def predict(self, contexts):
        """A stream starts with the context (-1, 0)."""
        tokens = self.tokens(contexts.clamp(min=0)) * (contexts >= 0)[..., None]
        return self.predicted(dropout(tokens.flatten(1), self.training))

    def join(self, frames, predictions):
        return self.output(torch.tanh(frames + predictions))

    def losses(self, example):
        """The transducer's for each piece, and the phones' for each frame."""
        frames = self.subsample(torch.from_numpy(example.features)[None])[0].float()
        for at, block in enumerate(self.blocks):
            frames = block(frames, _Filter.apply(frames, block.taps))
            if at == PHONE_BLOCK:
                phones = self.phones(frames).view(example.phones.shape).float().log_softmax(-1)
        phone_loss = -(phones * torch.from_numpy(example.phones)).sum(-1).mean()

        count = len(example.pieces)
        lowest = (example.due.searchsorted(np.arange(len(frames) + 1)) - BAND // 2).clip(0)
        band = torch.from_numpy((lowest[:-1, None] + np.arange(BAND)).clip(max=count))
        tokens = torch.tensor([-1, 0, *example.pieces, 0])
        predictions = self.predict(tokens[:-1].unfold(0, CONTEXT, 1))
        predictions = predictions.index_select(0, band.flatten()).view(*band.shape, -1)
        scores = self.join(self.encoded(frames)[:, None], predictions).float().log_softmax(-1)
        moves = scores.gather(2, torch.stack([torch.zeros_like(band), tokens[CONTEXT:][band]], 2))
        total, shares = _forward_backward(moves.detach().numpy(), lowest, count)
        expected = (moves * torch.from_numpy(shares)).sum()  # It has the total's gradient.
        return -(expected - expected.detach() + total) / count, phone_loss


@numba.njit
def _forward_backward(moves, lowest, count):
    """The log-probability of all alignments, and each move's share of it.

    `moves[frame, at]` scores the blank and the next piece, after `lowest[frame] + at` pieces.
    Either one ends the frame.
    """
    frames = len(moves)
    before, after = np.full((frames + 1, BAND), -1e30), np.full((frames + 1, BAND), -1e30)
    before[0, 0] = after[frames, count - lowest[frames]] = 0
    arcs = [
        (frame, at, move, at + move + lowest[frame] - lowest[frame + 1])
        for frame in range(frames)
        for at in range(BAND)
        for move in range(2)
        if 0 <= at + move + lowest[frame] - lowest[frame + 1] < BAND
    ]
    for frame, at, move, to in arcs:
        score = before[frame, at] + moves[frame, at, move]
        before[frame + 1, to] = np.logaddexp(before[frame + 1, to], score)
    total, shares = before[frames, count - lowest[frames]], np.zeros_like(moves)
    for frame, at, move, to in arcs[::-1]:
        score = moves[frame, at, move] + after[frame + 1, to]
        after[frame, at] = np.logaddexp(after[frame, at], score)
        shares[frame, at, move] = np.exp(before[frame, at] + score - total)
    return total, shares


class _Filter(torch.autograd.Function):
    """A causal convolution of each channel by itself. PyTorch's own is slow to train on a CPU."""

    @staticmethod
    def forward(context, frames, taps):
        context.save_for_backward(frames, taps)
        return torch.from_numpy(_filter(frames.detach().numpy(), taps.detach().numpy()))

    @staticmethod
    def backward(context, slope):
        frames, taps = (each.detach().numpy() for each in context.saved_tensors)
        return tuple(map(torch.from_numpy, _filter_slopes(frames, taps, slope.numpy())))


@numba.njit(fastmath=True)
def _filter(frames, taps):
    filtered = np.zeros_like(frames)
    for at in range(len(frames)):
        for lag in range(min(at, PAST) + 1):
            into, frame, tap = filtered[at], frames[at - lag], taps[PAST - lag]
            for channel in range(len(into)):
                into[channel] += frame[channel] * tap[channel]
    return filtered


@numba.njit(fastmath=True)
def _filter_slopes(frames, taps, slopes):
    of_frames, of_taps = np.zeros_like(frames), np.zeros_like(taps)
    for at in range(len(frames)):
        for lag in range(min(at, PAST) + 1):
            slope, frame, tap = slopes[at], frames[at - lag], taps[PAST - lag]
            of_frame, of_tap = of_frames[at - lag], of_taps[PAST - lag]
            for channel in range(len(slope)):
                of_frame[channel] += slope[channel] * tap[channel]
                of_tap[channel] += slope[channel] * frame[channel]
    return of_frames, of_taps
