from streamdp.writing.marks import capitalised, ends_sentence, rewrite, stop_for, with_mark


def test_a_stop_is_told_from_an_abbreviation_and_is_never_doubled():
    assert [*map(ends_sentence, ["Mr.", "U.S.", "3.5", "so.", 'so?"'])] == [0, 0, 0, 1, 1]
    assert [with_mark(each, ".") for each in ("U.S.", "so,", "[unk]")] == ["U.S.", "so.", "[unk]"]
    assert [*map(capitalised, ['"so', "iPhone", "12%"])] == ['"So', "iPhone", "12%"]
    assert all(capitalised(each) == each for each in ("[unk]", "ann@example.org", "example.org"))
    assert [stop_for(text.split()) for text in ("where is it", "where it is")] == ["?", "."]


def test_a_changed_sentence_keeps_the_writing_of_the_words_that_stay():
    old, shares = ["so", "twenty", "two", "lee", "won"], ["So,", "22", "", "Lee", "won!"]
    assert rewrite(["no", "twenty", "two", "lee", "ran"], old, shares) == [
        "No",
        "22",
        "",
        "Lee",
        "ran!",
    ]
    assert rewrite(["so", "twenty", "ten"], old, shares) == ["So,", "twenty", "ten!"]
