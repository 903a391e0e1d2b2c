import pytest

from streamdp.language.text.scripts import is_unspaced, joined, word_units


def test_letters_of_scripts_without_spaces_are_known():
    assert all(map(is_unspaced, "中𠮷々〇ひカーｶกั้ລខမ"))
    assert not any(map(is_unspaced, "aßя한ㅎहع5５๕。，・ "))


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("Well, it's 5 o'clock.", "Well, it's 5 o'clock."),
        ("안녕 하세요", "안녕 하세요"),
        ("你好，世界。", "你 好， 世 界。"),
        ("我用 iPhone 打电话", "我 用 iPhone 打 电 话"),
        ("他说：「好」。OK，go", "他 说： 「好」。 OK， go"),
        ("涨了3.5%，要$20", "涨 了 3.5%， 要 $20"),
        ("コーヒーをください", "コ ー ヒ ー を く だ さ い"),
        ("ที่นี่มี 5 คน", "ที่ นี่ มี 5 ค น"),
        ("葛\U000e0100城", "葛\U000e0100 城"),
    ],
)
def test_text_is_split_into_units_and_joined_again(text, units):
    assert word_units(text) == units.split()
    assert joined(units.split()) == text


def test_latin_letters_are_set_off_and_empty_shares_are_left_out():
    assert joined(word_units("用iPhone吗?")) == "用 iPhone 吗?"
    assert joined(["", "好,", "", "走"]) == "好,走"
    assert joined([]) == ""
