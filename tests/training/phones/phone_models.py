"""The sources of a tiny model that takes phones."""


def phone_model_sources(folder, dictionary):
    """Flags for `model build`. All the words are equally likely."""
    phones = sorted({phone for spoken in dictionary.values() for phone in spoken.split()})
    unigrams = ["-99 <s>", *(f"-1 {word}" for word in ["</s>", *dictionary])]
    files = {
        "--tokens": ["<blk>", "|", *phones],
        "--dict": [f"{word} {spoken}" for word, spoken in dictionary.items()],
        "--lm": ["\\data\\", f"ngram 1={len(unigrams)}", "\\1-grams:", *unigrams, "\\end\\"],
    }
    for flag, lines in files.items():
        (folder / flag[2:]).write_text("\n".join(lines))
    return [f"{flag}={folder / flag[2:]}" for flag in files]
