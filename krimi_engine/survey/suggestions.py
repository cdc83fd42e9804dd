"""Suggests a product's COICOP code from its name. The words are model-made, and the user confirms each."""

from collections.abc import Iterable

from krimi_engine.io.text import words

# Codes that mean the same in the editions of 1999 and 2018, as deep as they do. English, then German.
_WORDS = {
    "01.1.1": "rice bread flour wheat maize corn millet sorghum barley pasta spaghetti noodle cereal biscuit "
    "reis brot broetchen mehl nudel haferflocken",
    "01.1.2": "meat beef pork chicken mutton lamb goat ham sausage fleisch wurst schinken haehnchen",
    "01.1.3": "fish tuna salmon sardine shrimp fisch lachs",
    "01.1.4": "milk cheese egg yogurt yoghurt cream milch kaese eier joghurt quark sahne",
    "01.1.5": "oil butter margarine ghee speiseoel olivenoel",
    "01.1.6": "fruit apple banana orange lemon mango papaya pineapple grape coconut obst apfel aepfel banane",
    "01.1.7": "vegetable potato onion tomato carrot cabbage bean lentil pea pumpkin eggplant cassava pulse "
    "gemuese kartoffel zwiebel tomate karotte kohl",
    "01.1.8": "sugar honey jam chocolate zucker honig schokolade marmelade",
    "01.1.9": "salt spice sauce salz gewuerz",
    "01.2": "coffee tea cocoa juice cola lemonade kaffee tee saft mineralwasser limonade",
    "01": "food grocery groceries nahrungsmittel lebensmittel",
    "02.1": "beer wine spirit vodka whisky bier wein schnaps",
    "02": "tobacco cigarette tabak zigarette",
    "03.1": "clothing clothes shirt trouser jeans jacket dress kleidung hose hemd jacke",
    "03.2": "shoe footwear boot schuh",
    "04.1": "rent rental miete",
    "04.4": "water sewage refuse wasser abwasser muell",
    "04.5.1": "electricity strom",
    "04.5.2": "gas lpg erdgas",
    "04.5.3": "kerosene paraffin heizoel",
    "04.5.4": "firewood charcoal coal brennholz kohle",
    "05": "furniture detergent fridge moebel waschmittel kuehlschrank",
    "06": "health doctor dentist medicine hospital arzt medikament gesundheit",
    "07.2.2": "petrol gasoline diesel fuel benzin kraftstoff",
    "07.3": "bus taxi train fare fahrkarte bahn",
    "08": "phone internet broadband telefon mobilfunk",
    "09": "recreation cinema book newspaper toy gym kino buch zeitung freizeit",
    "10": "education school tuition schule bildung",
    "11.1": "restaurant meal canteen gaststaette kantine",
    "11.2": "hotel uebernachtung",
}
_CODE_OF = {word: code for code, text in _WORDS.items() for word in text.split()}
# A shorter word would end others by chance.
_SHORTEST_ENDING = 4


def suggested_codes(names: Iterable[str]) -> list[str]:
    """Empty where no word is known. The first known word counts, as in `Oil (palm)`."""
    return [next(filter(None, map(_code_of, words(name))), "") for name in names]


def _code_of(word: str) -> str:
    for form in (
        word,
        word.removesuffix("s"),
        word.removesuffix("es"),
        word[:-1] * word.endswith(("n", "e")),
    ):
        if form in _CODE_OF:
            return _CODE_OF[form]
    # German joins its words, and the last says what a thing is.
    endings = (
        known
        for known in _CODE_OF
        if len(known) >= _SHORTEST_ENDING and len(word) > len(known) + 3 and word.endswith(known)
    )
    return _CODE_OF.get(max(endings, key=len, default=""), "")
