import krimi_engine
from krimi_engine.datasets.bavaria import published_indices


def test_the_data_page_names_what_screening_removed(visitor):
    visitor.open("data", methods="regression", min_quotes="30")
    survey = krimi_engine.demo()
    counts = survey.quotes["product"].value_counts()
    rows = visitor.rows("screening")
    assert set(survey.basket.loc[counts.index[counts < 30], "name"]) <= {row[0] for row in rows}
    assert all(row[-1] for row in rows)
    surveyed = [row for row in visitor.rows("coverage") if row[1] != "0"]
    assert len(surveyed) == survey.quotes["region"].nunique()


def test_the_published_results_are_named_as_such_and_are_the_thesiss(visitor):
    visitor.open("published", region="09162")
    assert "shown as published" in visitor.text
    assert "Simulated" not in visitor.text
    assert visitor.page.locator(".krimi-selected strong").all_inner_texts() == [
        f"{value:.1f}" for value in published_indices().loc["09162"]
    ]
    assert sum(row[-1] == "–" for row in visitor.rows("published")) == 5
    assert visitor.page.locator(".js-plotly-plot").count() == 5
    visitor.painted("krimi-pspline")
