"""Damages good audio, scores and model files at random: only our own errors may come of it.

python -m tests.benchmarks.fuzz_inputs [--rounds N] [--seed S] [READER...]
"""

import argparse
import gzip
import io
import json
import string
import tempfile
import time
import traceback
import warnings
from functools import partial
from pathlib import Path
from random import Random

import numpy as np

from streamdp.acoustic.scores.files import read_scores
from streamdp.acoustic.scores.reader import ScoreReader
from streamdp.audio.files import AudioFile
from streamdp.audio.reader import AudioReader
from streamdp.errors import StreamdpError
from streamdp.language.lexicon.dictionary import read_dictionary
from streamdp.language.ngram.files import read_lm
from streamdp.language.ngram.tables import compile_ngrams
from streamdp.language.tokens import Tokens, read_tokens
from streamdp.options import AudioInput, ScoresInput
from tests.audio.recordings import FILES, RATE, STREAMED, encoded, joined, pieces, speech, written
from tests.language.ngram.arpa_files import arpa_text, random_entries
from tests.support import package

NAMES = ["<blk>", *string.ascii_lowercase, " "]
SPLICES = [b"\0" * 4, b"\xff" * 4, b"\x7f\xff\xff\xff", b"\n", b" ", b"-inf", b"nan", b"9" * 30]
SPLICES += [b"\\end\\\n", b"\\2-grams:\n", b"[" * 3000, b"\\ud800", "▁é٣".encode(), b"(2)", b"#"]


def damaged(data, random):
    data = bytearray(data)
    for _ in range(random.choice([1, 1, 2, 5, 20])):
        # Headers and trailers are small, but most of the parsing is there.
        reach = random.choice([64, 700, len(data)])
        at = random.randint(0, min(reach, len(data)))
        at = len(data) - at if random.random() < 0.2 else at
        source = random.randint(0, len(data))
        new = random.choice(
            [random.randbytes(1), random.choice(SPLICES), data[source : source + 40], b""]
        )
        data[at : at + random.choice([len(new), len(new), len(new), 0, 9, len(data)])] = new
    return bytes(data)


def outcome(reader, messages):
    """What came out, and the error that ended it."""
    results = []
    try:
        for message in messages:
            results.extend(reader.feed(message))
        results.extend(reader.finish())
    except StreamdpError as error:
        return results, type(error)
    return results, None


def audio_stream(path, random):
    spec = AudioInput(encoding=random.choice(["auto"] * 6 + ["s16le", "f32le", "alaw"]), rate=RATE)
    data, runs = path.read_bytes(), []
    for messages in [data], pieces(data, random.randint(50, 999)):
        reader = AudioReader(spec, RATE)
        blocks, error = outcome(reader, messages)
        samples = joined([*blocks, *reader.drain()])
        assert np.isfinite(samples).all() and abs(len(samples) - reader.seconds * RATE) < 9
        runs.append((samples, error, {notice.code for notice in reader.take_notices()}))
    # Damaged Vorbis has been seen to differ by 1e-10 from one run to the next.
    np.testing.assert_allclose(runs[0][0], runs[1][0], atol=1e-7, rtol=0)
    assert runs[0][1] == runs[1][1], "the cuts changed the error"
    assert error or runs[0][2] == runs[1][2], "the cuts changed the warnings"
    return not error


def audio_file(path, _):
    with AudioFile(path) as file:
        assert all(np.isfinite(block).all() for block in file)


def scores(path, random):
    spec = ScoresInput(scale=random.choice(["log_probs"] * 3 + ["probs", "logits"]))
    data, runs = path.read_bytes(), []
    if data.startswith(b"\x93"):
        cuts = [[read_scores(path)]] * 2
    else:
        cuts = [data], pieces(data, random.randint(1, 300))
    for messages in cuts:
        blocks, error = outcome(ScoreReader(spec, Tokens.of(NAMES), 0.02), messages)
        assert all((block.frames.scores <= 0).all() for block in blocks)
        runs.append((b"".join(block.frames.scores.tobytes() for block in blocks), error))
    assert runs[0] == runs[1], "the cuts changed the result"
    return not error


def language_model(path, random):
    lm = compile_ngrams(read_lm(path, len))
    automaton, states = lm.automaton, len(lm.automaton.backoff_state)
    assert ((automaton.arc_next >= 0) & (automaton.arc_next < states)).all()
    assert (automaton.backoff_state < np.arange(states)).all()
    assert not np.isnan(lm.log_prob(random.choices(lm.words, k=5)))


def dictionary(path, _):
    assert all(phones and p <= 0 for ways in read_dictionary(path).values() for phones, p in ways)


def tokens(path, _):
    found = Tokens.of(read_tokens(path))
    assert all(found.blank not in way for word in ("the", "Café") for way in found.spell(word))
    ScoreReader(ScoresInput(tokens=found.names), Tokens.of(NAMES), 0.02)


def _audio_seeds(kinds):
    stereo = partial(written, speech()[4000:6000, None] * (1, -0.5), 44_100)
    kinds = [encoded(kind)[: None if kind == "m4a" else 9000] for kind in kinds]
    return [*kinds, stereo("WAVEX", "FLOAT"), stereo("RF64", "PCM_24"), stereo("FLAC", "PCM_24")]


def _score_seeds(_):
    log_probs = np.log(np.random.default_rng(0).dirichlet([0.3] * 28, 12)).astype(np.float32)
    np.save(file := io.BytesIO(), log_probs)
    return [log_probs.tobytes(), file.getvalue()]


def _lm_seeds(folder):
    text = arpa_text(random_entries(Random(0), 3, closed=True))
    (folder / "seed.arpa").write_text(text)
    model = package("pocketsphinx").NGramModel.readfile(str(folder / "seed.arpa"))
    model.write(str(folder / "seed.bin"), model.str_to_type("bin"))
    binary = (folder / "seed.bin").read_bytes()
    return [*[text.encode(), binary] * 3, text.encode("utf-16"), gzip.compress(text.encode())]


def _token_seeds(_):
    names = [*NAMES[:-1], "▁the", "▁", "<0xC3>"]
    numbered = "".join(f"{name} {label}\n" for label, name in enumerate(names))
    forms = json.dumps(names), json.dumps({name: at for at, name in enumerate(NAMES)})
    return [text.encode() for text in (*forms, numbered, "\n".join(NAMES))]


READERS = {
    "audio-stream": (audio_stream, lambda _: _audio_seeds(STREAMED)),
    "audio-file": (audio_file, lambda _: _audio_seeds(FILES)),
    "scores": (scores, _score_seeds),
    "language-model": (language_model, _lm_seeds),
    "dictionary": (dictionary, lambda _: [b";;; x\na AH\na(2) EY # y\n", b"a 0.5 1 1 1 AH\nb 1 B"]),
    "tokens": (tokens, _token_seeds),
}


def fuzz(name, folder, rounds, seed=0):
    """How many inputs were refused, the longest CPU time, and a report of each fault."""
    check, make_seeds = READERS[name]
    seeds, path, refused, longest, faults = make_seeds(folder), folder / "input", 0, 0.0, []
    for number in range(seed, seed + rounds):
        random = Random(number)
        path.write_bytes(damaged(random.choice(seeds), random))
        began = time.process_time()
        try:
            with warnings.catch_warnings(action="error"):
                refused += check(path, random) is False
        except StreamdpError:
            refused += 1
        except Exception:
            faults.append(f"{name}, seed {number}:\n{traceback.format_exc(-2)}")
        longest = max(longest, time.process_time() - began)
    return refused, longest, faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("readers", nargs="*", default=READERS)
    parser.add_argument("--rounds", type=int, default=3000)
    parser.add_argument("--seed", type=int, default=0)
    args, reports = parser.parse_args(), []
    print("| Reader | Damaged inputs | Refused | Faults | Slowest, CPU s |\n|---|---|---|---|---|")
    for name in args.readers:
        with tempfile.TemporaryDirectory() as folder:
            refused, longest, faults = fuzz(name, Path(folder), args.rounds, args.seed)
        print(f"| {name} | {args.rounds} | {refused} | {len(faults)} | {longest:.2f} |", flush=True)
        reports += {fault.partition("\n")[2][:200]: fault for fault in faults}.values()
    raise SystemExit("\n".join(reports) or None)


if __name__ == "__main__":
    main()
