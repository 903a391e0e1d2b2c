"""Writes small random models in each of Sphinx's formats."""

import math

import numpy as np

PHONES = ["+NSN+", "AH", "S", "SIL"]
TRIPHONES = [(0, 1, 2, 2), (1, 1, 3, 2), (3, 1, 3, 3), (2, 2, 1, 3)]
"""Position, base, left and right. Each has a middle senone of its own."""
BASES = [phone for phone in range(4) for _ in range(3)] + [row[1] for row in TRIPHONES]
SENONES = [[3 * p, 3 * p + 1, 3 * p + 2] for p in range(4)] + [
    [3 * row[1], 12 + index, 3 * row[1] + 2] for index, row in enumerate(TRIPHONES)
]
MATRICES = [*range(4), *(row[1] for row in TRIPHONES)]
GAUSSIANS = 4
CODEBOOKS = {"continuous": len(BASES), "tied": len(PHONES), "semi": 1}


def write_model(
    folder,
    params="",
    mixtures="continuous",
    widths=(39,),
    weights="mixture_weights",
    binary=False,
    order="<",
    transform=None,
):
    """The Gaussians are broad, so that no decoder's floors or shortlists come into play."""
    rng = np.random.default_rng(0)
    folder.mkdir(exist_ok=True)
    (folder / "feat.params").write_text(params.replace(" -", "\n-") + "\n-cmn none\n")
    (folder / "noisedict").write_text("<s> SIL\n</s> SIL\n<sil> SIL\n[NOISE] +NSN+\n")
    (folder / "mdef").write_bytes(binary_definition(order) if binary else text_definition())
    sizes = [CODEBOOKS[mixtures], len(widths), GAUSSIANS, *widths]
    count = CODEBOOKS[mixtures] * GAUSSIANS * sum(widths)
    write_array(folder / "means", rng.normal(0, 0.7, count), sizes, order)
    write_array(folder / "variances", rng.uniform(9, 11, count), sizes, order)
    counts = np.triu(np.tril(rng.uniform(1, 9, (4, 3, 4)), 1))
    write_array(folder / "transition_matrices", counts, order=order)
    levels = rng.integers(0, 16, (len(BASES), len(widths), GAUSSIANS))
    if weights == "mixture_weights":
        write_array(folder / weights, 100 * 1.0001 ** (-1024.0 * (3 * levels + 2)), order=order)
    else:
        (folder / "sendump").write_bytes(sendump(levels, weights == "4 bits", order))
    if transform:
        write_array(folder / "feature_transform", rng.normal(0, 0.2, (1, transform, 39)))
    return folder


def write_array(path, values, sizes=None, order="<", summed=True):
    body = integers([*(sizes or values.shape), values.size], order)
    body += values.astype(order + "f4").tobytes()
    total = 0
    for word in np.frombuffer(body, order + "u4").tolist():
        total = (total * 2**20 + total // 2**12 + word) % 2**32
    header = b"s3\nversion 1.0\n" + b"chksum0 yes\n" * summed + b"endhdr\n"
    checksum = np.array([total], order + "u4").tobytes() * summed
    path.write_bytes(header + integers([0x11223344], order) + body + checksum)


def integers(values, order):
    return np.array(values, order + "i4").tobytes()


def text_definition():
    counts = [4, len(TRIPHONES), 4 * len(SENONES), len(BASES), 12, 4]
    names = ["n_base", "n_tri", "n_state_map", "n_tied_state", "n_tied_ci_state", "n_tied_tmat"]
    lines = ["0.3", *(f"{n} {name}" for n, name in zip(counts, names, strict=True)), "# Phones"]
    heads = [f"{name} - - - {'filler' if len(name) > 2 else 'n/a'}" for name in PHONES]
    heads += [f"{PHONES[b]} {PHONES[x]} {PHONES[y]} {'ibes'[p]} n/a" for p, b, x, y in TRIPHONES]
    for head, matrix, senones in zip(heads, MATRICES, SENONES, strict=True):
        lines.append(f"{head} {matrix} {' '.join(map(str, senones))} N")
    return "\n".join([*lines, ""]).encode()


def binary_definition(order):
    names = "\0".join([*PHONES, ""]).encode()
    contexts = [(len(name) > 2, 0, 0, 0) for name in PHONES] + TRIPHONES
    counts = [4, len(SENONES), 3, 12, len(BASES), 4, len(SENONES), 3, 0, 3]
    parts = [integers([0x46444D42, 1, 4], order), b"none", integers(counts, order)]
    parts.append(names.ljust(4 * math.ceil(len(names) / 4), b"\0"))
    for sequence, context in enumerate(contexts):
        parts += [integers([sequence, MATRICES[sequence]], order), bytes(context)]
    parts += [integers([3 * len(SENONES)], order), np.array(SENONES, order + "u2").tobytes()]
    return b"".join(parts)


def sendump(levels, clustered, order):
    senones, streams, gaussians = levels.shape
    lines = ["title", "header", f"feature_count {streams}"]
    rows = levels.transpose(1, 2, 0).astype(np.uint8)
    if clustered:
        lines += [f"mixture_count {gaussians}", f"model_count {senones}"]
        lines += ["cluster_count 15", "cluster_bits 4"]
        body = bytes(range(2, 50, 3)) + (rows[:, :, ::2] | rows[:, :, 1::2] << 4).tobytes()
    else:
        body = integers([gaussians, senones], order) + (3 * rows + 2).tobytes()
    header = b"".join(integers([len(line) + 1], order) + line.encode() + b"\0" for line in lines)
    return header + integers([0], order) + body
