from clustering.languages.memo import Memo


def memo_of_ten_bytes(computed):
    return Memo(lambda text: computed.append(text) or text.upper(), 10, lambda text, result: len(text))


def test_a_result_is_computed_once():
    memo = memo_of_ten_bytes(computed := [])
    assert [memo["ab"], memo["cd"], memo["ab"]] == ["AB", "CD", "AB"]
    assert computed == ["ab", "cd"]


def test_it_stays_within_its_limit_and_keeps_the_latest():
    memo = memo_of_ten_bytes([])
    for text in map(str, range(1000)):
        assert memo[text] == text
        assert text in memo
        assert sum(map(len, memo)) <= 10


def test_what_is_too_large_is_given_but_not_kept():
    memo = memo_of_ten_bytes([])
    assert [memo["a"], memo["b" * 11]] == ["A", "B" * 11]
    assert list(memo) == ["a"]
