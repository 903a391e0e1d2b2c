"""The beam search over word pieces, and the scoring of given sentences.

Most rivals of a sentence differ from it in one place, and then go on alike. So a hypothesis with
the same last piece and as many words as a better one is not followed further, but is kept as
another way to reach that one. A narrow beam then holds real choices, and still yields many
sentences.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamdp.kernels.products import ROWS
from streamdp.kernels.rows import BLOCK
from streamdp.kernels.steps import Steps
from streamdp.revision.moonshine.boost import Boost, Match
from streamdp.revision.moonshine.inference import Decoder
from streamdp.revision.moonshine.network import NO_PARENT
from streamdp.revision.moonshine.output import Scores
from streamdp.revision.moonshine.pieces import END, START, Pieces

WIDTH = 8
"""The most hypotheses that are kept."""
CLOSE = 2.5
"""The kernels take ROWS hypotheses for the price of one. So the first hypothesis beyond those is
kept only if it is this close to the best, and later ones then cost nothing more."""
BEAM = 6.0
"""Nats below the best hypothesis, past which none is kept."""
PIECE_BONUS = 0.15
"""Every piece lowers a sentence's probability, so the network alone prefers too short a one."""
EARLY_END_PENALTY = 1.0
"""Nats for each piece that a sentence falls short of the fewest that are expected."""
END_MARGIN = 1.0
"""The search stops once every hypothesis is this far behind a sentence that has ended."""
MOST_SENTENCES = 12
_MOST_REPEATS = 3


class Sentence(NamedTuple):
    pieces: tuple[int, ...]
    log_probs: tuple[float, ...]
    """The network's log-probability of each piece."""
    score: float


class _Hypothesis(NamedTuple):
    sentence: Sentence
    parent: int
    """The decoder's slot that holds the piece before the last."""
    words: int
    match: Match


def slots_needed(context: int, most: int) -> int:
    """The decoder's slots for one search, and for asking what follows its best result."""
    return 2 + context + (WIDTH + 1) * most


def beam_search(
    decoder: Decoder, spelling: Pieces, context: Sequence[int], fewest: int, most: int, boost: Boost
) -> Steps[list[Sentence]]:
    """The best ways to go on from the pieces `context`, best first, of up to `most` pieces each.

    No sentence may lengthen the last word of the context, which has been given out already.
    """
    first = decoder.slot_of([START, *context])
    alive = [_Hypothesis(Sentence((), (), 0.0), NO_PARENT, 0, boost.start)]
    ended: list[Sentence] = []
    starts_word = spelling.starts_word.data
    joins, best_end = _Joins(), -math.inf
    while True:
        yield
        boosted = {p for each in alive for p in boost.wanted(each.match)} if boost.is_active else ()
        offers, scores = [], decoder.score(first, len(alive), (END, *boosted))
        for row, piece, log_prob in _candidates(scores, alive, boost):
            (pieces, log_probs, score), _, _, match = alive[row]
            gain, match = boost.follow(match, piece) if boost.is_active else (0.0, match)
            score += log_prob + gain
            if piece == END:
                score -= EARLY_END_PENALTY * max(0, fewest - len(pieces))
                ended.append(Sentence(pieces, log_probs, score))
                best_end = max(best_end, score)
            elif piece > END and _may_follow(pieces, piece, spelling, bool(context)):
                offers.append((score + PIECE_BONUS, row, piece, log_prob, match))
        offers.sort(key=lambda offer: -offer[0])
        before, alive = alive, []
        for score, row, piece, log_prob, match in offers:
            beam = BEAM if len(alive) != ROWS else CLOSE
            if len(alive) == WIDTH or score < max(offers[0][0], best_end) - beam:
                break
            (pieces, log_probs, _), _, words, _ = before[row]
            sentence = Sentence((*pieces, piece), (*log_probs, log_prob), score)
            new = _Hypothesis(sentence, first + row, words + starts_word[piece], match)
            alive += [] if joins.absorb(new) else [new]
        if not alive or alive[0].sentence.score < best_end - END_MARGIN:
            return joins.sentences(ended)
        if len(alive[0].sentence.pieces) > most or decoder.room <= len(alive) + most:
            return joins.sentences(ended)
        first, last = decoder.size, [each.sentence.pieces[-1] for each in alive]
        decoder.add([each.parent for each in alive], last)


def _may_follow(pieces: tuple[int, ...], piece: int, spelling: Pieces, has_context: bool) -> bool:
    """A piece may not go on with the context's last word, nor come a fourth time in a row: a word
    that is stuck on one letter would use up the room of all the words after it."""
    if not spelling.is_inside_word[piece]:
        return True
    is_stuck = (
        pieces[-_MOST_REPEATS:] == (piece,) * _MOST_REPEATS and spelling.texts[piece].isalpha()
    )
    return not is_stuck if pieces else not has_context


def _candidates(
    scored: Scores, alive: Sequence[_Hypothesis], boost: Boost
) -> Iterator[tuple[int, int, float]]:
    """Each hypothesis's row, with each piece that is worth trying and its log-probability."""
    logits, norms, likeliest = scored
    rows = list(zip(alive, likeliest.tolist(), norms.tolist(), strict=True))
    floor = alive[0].sentence.score + float(logits[0, rows[0][1][0]]) - rows[0][2] - BEAM
    for row, (each, best, norm) in enumerate(rows):
        scores = logits[row].data
        least = scores[best[0]] - BEAM if boost.is_active else floor - each.sentence.score + norm
        wanted = [piece for piece in best if scores[piece] > least and piece != END]
        if boost.is_active:
            wanted = list(dict.fromkeys((*wanted, *boost.wanted(each.match))))
        # The best hypothesis always offers an ending, so that there is a result.
        for piece in (*wanted, END) if row == 0 or scores[END] > least else wanted:
            yield row, piece, scores[piece] - norm


class _Joins:
    """The hypotheses that were recombined with better ones."""

    def __init__(self) -> None:
        self._best: dict[tuple[object, ...], Sentence] = {}
        self._losers: list[tuple[Sentence, Sentence]] = []

    def absorb(self, new: _Hypothesis) -> bool:
        """Whether a better hypothesis has ended alike, in this step or an earlier one."""
        sentence = new.sentence
        key = new.words, new.match, sentence.pieces[-1]
        best = self._best.get(key)
        if (
            best
            and best.score >= sentence.score
            and sentence.pieces[: len(best.pieces)] != best.pieces
        ):
            self._losers.append((sentence, best))
            return True
        self._best[key] = sentence
        return False

    def sentences(self, ended: list[Sentence]) -> list[Sentence]:
        """The best of those that ended, and of their variants with one other beginning."""
        best = sorted(ended, key=lambda sentence: -sentence.score)[:WIDTH]
        found = best + [
            Sentence(
                loser.pieces + pieces[len(winner.pieces) :],
                loser.log_probs + log_probs[len(winner.pieces) :],
                score + loser.score - winner.score,
            )
            for pieces, log_probs, score in best
            for loser, winner in self._losers
            if pieces[: len(winner.pieces)] == winner.pieces
        ]
        found.sort(key=lambda sentence: -sentence.score)
        return [each for each in found[:MOST_SENTENCES] if each.score > found[0].score - BEAM]


def score_sentences(decoder: Decoder, sentences: Sequence[Sequence[int]]) -> Steps[list[float]]:
    """The log-probability that each is how the text begins. Shared beginnings are scored once."""
    following: dict[tuple[int, ...], set[int]] = {}
    for sentence in sentences:
        for length, piece in enumerate(sentence):
            following.setdefault((START, *sentence[:length]), set()).add(piece)
    prefixes = list(following)
    numbers = {prefix: decoder.size + at for at, prefix in enumerate(prefixes)}
    log_probs: dict[tuple[int, ...], float] = {(START,): 0.0}
    for first in range(0, len(prefixes), BLOCK):
        some = prefixes[first : first + BLOCK]
        parents = [numbers.get(prefix[:-1], NO_PARENT) for prefix in some]
        decoder.add(parents, [prefix[-1] for prefix in some])
        wanted = {piece for prefix in some for piece in following[prefix]}
        logits, norms, _ = decoder.score(numbers[some[0]], len(some), wanted)
        for row, prefix in enumerate(some):
            for piece in following[prefix]:
                log_prob = float(logits[row, piece] - norms[row])
                log_probs[(*prefix, piece)] = log_probs[prefix] + log_prob
        yield
    return [log_probs[(START, *sentence)] for sentence in sentences]
