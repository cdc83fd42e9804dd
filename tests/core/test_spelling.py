from concurrent.futures import ThreadPoolExecutor

import pytest

from krimi_engine.core.messages import Message, Setting, joined, spelled

ADVICE = Message("Set {setting}.", setting=Setting("decimal", ","))


def shouted(setting):
    return setting.name.upper()


@pytest.mark.parametrize(
    ("setting", "keyword"),
    [
        (Setting("period"), "`period`"),
        (Setting("decimal", ","), "decimal=','"),
        (Setting("m", 0), "m=0"),
        (Setting("columns", ("price", "Preis")), "columns={'price': 'Preis'}"),
    ],
)
def test_python_reads_a_setting_as_a_keyword(setting, keyword):
    assert str(Message("{setting}", setting=setting)) == keyword


def test_a_front_end_spells_settings_at_any_depth():
    nested = Message("{advice} {others}", advice=ADVICE, others=joined([Setting("m"), Setting("seed")]))
    assert nested.render(spelling=shouted) == "Set DECIMAL. M, SEED"


def test_a_spelling_may_be_a_label_in_the_readers_language(add_language):
    polish = add_language("pl", {"Set {setting}.": "Ustaw {setting}.", "Decimal mark": "Separator"})
    assert ADVICE.render(polish, spelling=lambda _: Message("Decimal mark")) == "Ustaw Separator."


def test_a_spelling_holds_only_in_its_block_and_thread():
    with ThreadPoolExecutor(1) as other:
        other.submit(int).result()
        with pytest.raises(KeyError), spelled(shouted):
            assert str(ADVICE) == "Set DECIMAL."
            assert other.submit(str, ADVICE).result() == "Set decimal=','."
            raise KeyError
    assert str(ADVICE) == "Set decimal=','."
