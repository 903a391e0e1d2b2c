"""Trains a small streaming transducer on `learn`, to compare searches on. It is not shipped.

It needs `pip install torch sentencepiece`, and is slow on a CPU without bfloat16.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from streamdp.models.default import default_model
from streamdp.training.corpus import read_corpus
from tests.benchmarks.transducer import FOLDER
from tests.benchmarks.transducer_data import Splicer, aligned, learn_pieces, speaker_of
from tests.benchmarks.transducer_export import export
from tests.benchmarks.transducer_network import Transducer
from tests.support import SHARED

HELD_OUT = ("1970", "6272")
"""Speakers of `learn` that the model never hears, so that a search can be fitted on them."""
FRAMES = 1536
"""In each step: a minute of speech."""
RATE, WARM_UP, PHONE_WEIGHT = 3e-3, 60, 3.0
EXPORT_EVERY = 500


def train(recordings, folder, minutes):
    """The learning rate falls with the clock, so a faster machine gets a better model."""
    torch.set_num_threads(1)
    torch.manual_seed(0)
    pieces = learn_pieces(recordings)
    splicer, model = Splicer(recordings, pieces), Transducer(recordings[0].phones.shape[1])
    average = AveragedModel(model, multi_avg_fn=get_ema_multi_avg_fn(0.99))
    optimisers, recent, step, began = _optimisers(model), [], 0, time.monotonic()
    while (left := 1 - (time.monotonic() - began) / (60 * minutes)) > 0:
        step += 1
        with torch.autocast("cpu", torch.bfloat16):
            loss, phone_loss = model.losses(splicer.example(FRAMES))
        model.zero_grad()
        (loss + PHONE_WEIGHT * phone_loss).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 2.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = RATE * min(step / WARM_UP, 1, 0.02 + left / 0.7)
            optimiser.step()
        average.update_parameters(model)
        recent.append((loss.item(), phone_loss.item()))
        if step % 50 == 0:
            losses = np.mean(recent[-50:], 0).round(3)
            print(f"{1 - left:.1%}: step {step}, losses of pieces and phones {losses}", flush=True)
        if step % EXPORT_EVERY == 0:
            export(average.module, splicer.mean, pieces, folder)
    export(average.module, splicer.mean, pieces, folder)


def _optimisers(model):
    """Muon for the encoder's matrices, and AdamW for the rest."""
    layers = [model.embed[0], *(each for block in model.blocks for each in (block.up, block.down))]
    matrices = [layer.weight for layer in layers]
    rest = [each for each in model.parameters() if not any(each is own for own in matrices)]
    return (
        torch.optim.Muon(matrices, weight_decay=0.1, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0.05, fused=True),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    parser.add_argument("--minutes", type=float, default=43)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    corpus, teacher = read_corpus(SHARED / "speech" / "learn"), default_model()
    held_out = [f"{one.name}\n" for one in corpus if speaker_of(one) in HELD_OUT]
    (arguments.folder / "held-out.txt").write_text("".join(held_out))
    recordings = [aligned(one, teacher) for one in corpus if speaker_of(one) not in HELD_OUT]
    train(recordings, arguments.folder, arguments.minutes)


if __name__ == "__main__":
    main()
