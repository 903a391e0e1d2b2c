"""Random n-gram files, and the textbook way to score with one."""

import math

import numpy as np


def random_entries(random, order, *, closed):
    """{words: (log10 probability, back-off)}. If `closed`, no n-gram lacks its prefix or suffix."""
    words = [f"w{index}" for index in range(random.randint(1, 5))]

    def weights(length):
        backoff = random.choice([0, round(random.uniform(-2, 1), 3)]) if length < order else 0
        return round(random.uniform(-4, -0.1), 3), backoff

    entries = {(word,): weights(1) for word in ["<unk>", "<s>", "</s>", *words]}
    for length in range(2, order + 1):
        for _ in range(random.randint(1, 25)):
            inner = random.choices(words, k=length - 2)
            row = (random.choice(["<s>", *words]), *inner, random.choice([*words, "</s>"]))
            spans = (
                [(a, b) for b in range(length + 1) for a in range(b)] if closed else [(0, length)]
            )
            for start, end in spans:
                entries.setdefault(row[start:end], weights(end - start))
    return entries


def arpa_text(entries):
    order = max(map(len, entries))
    sections = [[row for row in entries if len(row) == n] for n in range(1, order + 1)]
    lines = ["\\data\\", *(f"ngram {n}={len(rows)}" for n, rows in enumerate(sections, 1))]
    for length, rows in enumerate(sections, 1):
        lines += ["", f"\\{length}-grams:"]
        for row in rows:
            log_prob, backoff = entries[row]
            lines.append(f"{log_prob}\t{' '.join(row)}" + (f"\t{backoff}" if backoff else ""))
    return "\n".join([*lines, "", "\\end\\", ""])


def entries_of(ngrams):
    return {
        tuple(ngrams.words[word] for word in row): (log_prob / math.log(10), backoff / math.log(10))
        for order in ngrams.orders
        for row, log_prob, backoff in zip(*(column.tolist() for column in order), strict=True)
    }


def sentence_log_prob(entries, sentence):
    def log10(row):
        if row in entries:
            return entries[row][0]
        return entries.get(row[:-1], (0, 0))[1] + log10(row[1:])

    order, words = max(map(len, entries)), ("<s>", *sentence, "</s>")
    rows = [words[max(0, end - order) : end] for end in range(2, len(words) + 1)]
    return math.log(10) * sum(map(log10, rows))


def random_sentence(random, rows):
    """Made of listed n-grams, so that the long ones are met."""
    words = [word for row in random.choices(rows, k=random.randint(0, 4)) for word in row]
    return [word for word in words if word not in ("<s>", "</s>")]


def write_arpa(ngrams, path):
    """Quick enough for millions of n-grams."""
    words = np.array(ngrams.words, object)
    with open(path, "w", encoding="utf-8") as file:
        file.write("\\data\\\n")
        file.writelines(f"ngram {n}={len(o.words)}\n" for n, o in enumerate(ngrams.orders, 1))
        for length, order in enumerate(ngrams.orders, 1):
            file.write(f"\n\\{length}-grams:\n")
            columns = [(order.log_prob / math.log(10)).tolist(), *words[order.words.T]]
            form = "%.5f\t" + " ".join(["%s"] * length)
            if length < len(ngrams.orders):
                columns.append((order.backoff / math.log(10)).tolist())
                form += "\t%.5f"
            file.writelines(map(f"{form}\n".__mod__, zip(*columns, strict=True)))
        file.write("\n\\end\\\n")
