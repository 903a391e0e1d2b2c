"""The speakers of words as turns, and across a recording's channels."""

import math
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from streamdp.events import Final, Turn, Word


def turns_of(words: Iterable[Word], pause: float = math.inf) -> list[Turn]:
    """A turn ends where the speaker changes, or is quiet for longer than `pause`."""
    turns: list[Turn] = []
    for word in words:
        if turns and turns[-1].speaker == word.speaker and word.start - turns[-1].end <= pause:
            turns[-1] = replace(turns[-1], end=word.end)
        elif word.speaker is not None:
            turns.append(Turn(word.start, word.end, word.speaker))
    return turns


def by_channel(channels: Sequence[Sequence[Final]]) -> list[list[Final]]:
    """With speakers that no two channels share. If the words have none, each channel is one."""
    firsts: dict[tuple[int, int], float] = {}
    for channel, finals in enumerate(channels):
        for turn in turns_of(word for final in finals for word in final.words):
            firsts.setdefault((channel, turn.speaker), turn.start)
    numbers = {key: number for number, key in enumerate(sorted(firsts, key=firsts.__getitem__))}

    def labelled(word: Word, channel: int) -> Word:
        return replace(word, speaker=numbers.get((channel, word.speaker or 0), channel))

    return [
        [
            replace(final, words=[labelled(word, channel) for word in final.words])
            for final in finals
        ]
        for channel, finals in enumerate(channels)
    ]
