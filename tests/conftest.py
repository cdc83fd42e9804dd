import gc
import os
from pathlib import Path

import pytest

# With all modules and tests in memory, the usual frequent collections slow every test.
gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def own_cache_folder(tmp_path_factory):
    os.environ["KRIMI_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def external_data():
    """The folder of third-party data, which the project may not contain."""
    folder = os.environ.get("KRIMI_EXTERNAL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("KRIMI_EXTERNAL_DATA does not name a folder of third-party data")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def area():
    """A small made-up map."""
    from krimi_engine.io.maps.reading import read_regions
    from tests.survey.made_up import districts

    return read_regions(districts())


@pytest.fixture
def krimi(capsys):
    """Run the command in this process; returns its status, output and error output."""
    from krimi_engine.cli.app import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return stopped.value.code, printed.out, printed.err

    return run


# Folders and files whose tests start other programs, or fit whole surveys.
SLOW = {
    *("browser", "packaging", "parallel", "compatibility", "dashboard", "reporting", "api", "datasets"),
    *("test_command", "test_krige_command", "test_joint", "test_validation", "test_no_leak", "test_model"),
    *("test_survey_design", "test_products", "test_hard_cases", "test_calibration", "test_scenarios"),
    *(
        "test_fields",
        "test_answers",
        "test_kriged_means",
        "test_dialects",
        "test_draws",
        "test_trend",
        "test_panel",
        "test_laws_through_time",
        "test_random_layouts",
        "test_printed_tables",
        "test_any_bytes",
        "test_safe_terms",
        "test_rent_in_index",
        "test_cpd",
        "test_sources",
        "test_households",
        "test_review",
        "test_models",
    ),
}
# Simulations and other programs' drivers: tracing slows them by half.
UNTRACED = {
    *("browser", "parallel", "test_hard_cases", "test_scenarios", "test_random_layouts", "test_draws"),
    *("test_survey_design", "test_calibration", "test_rent_in_index", "test_chow_lin", "test_dialects"),
    *("test_printed_tables", "test_any_bytes", "test_hard_files", "test_published_files", "test_households"),
    *("test_sources", "test_publishers_files", "test_sheets", "test_further_inputs", "test_agreement"),
    *(
        "test_publishing",
        "test_place_pages",
        "test_walk",
        "compatibility",
        "packaging",
        "api",
        "datasets",
        "test_no_leak",
    ),
    *(
        "test_joint",
        "test_panel",
        "test_laws_through_time",
        "test_models",
        "test_fields",
        "test_products",
        "test_trend",
        "test_safe_terms",
    ),
}
# Further seeds, languages, screens and surveys of what other tests check. CI has no time for them.
THOROUGH = (
    "[thorough",
    "-thorough",
    "test_each_commands_folder_takes_a_rerun",
    "test_a_broken_acceptance_rule_is_caught",
    "test_every_page_opens_fits_and_has_no_serious_accessibility_fault[tablet]",
    "within_three_clicks",
    "whole_on_the_first_screen[size2-de]",
    "test_place_pages.py::test_real_surveys",
    "test_trust.py::test_the_page_and_the_command_agree",
    "test_published_files_reach_a_map_untouched[prezzi",
    "opens_outside_the_checkout[from_git]",
    # Each of these pages keeps a test in the browser, and others without one.
    "test_the_house_sales_show_their_points_surface_and_accuracy",
    "test_simulated_rents_show_their_change_and_join_the_survey",
    "test_a_house_is_valued_moved_and_forecast",
    "test_rents_give_a_ratio_and_a_product_for_the_survey",
    "test_the_example_shows_parents_beside_districts_and_joins_the_survey",
    "test_a_district_is_found_followed_and_kept_across_languages",
    "test_the_true_rents_are_uncovered_and_dealt_again",
    "test_one_scale_holds_across_groups_and_pages_until_it_is_refitted",
    "test_the_data_page_names_what_screening_removed",
    "test_groups_correlation_and_m_change_the_result_and_the_link_repeats_it",
    "test_official_names_the_keyboard_and_back_lead_where_they_should",
    "test_a_panel_plays_through_time_and_steps_back_a_period",
    # Slow in a browser that draws in software.
    "test_the_menu_has_at_most_twelve_pages_and_no_button_covers_it_on_a_phone",
    "test_the_demo_is_judged_and_set_against_its_truth",
)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="also the tests that CI has no time for")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Marks the slow tests, and gives each worker half of the browser's. Two of them share a validation."""
    for item in items:
        if {item.path.parent.name, item.path.stem} & SLOW or "external_data" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
        if {item.path.parent.name, item.path.stem} & UNTRACED and config.getoption("cov_source", None):
            item.add_marker(pytest.mark.no_cover)
        if any(part in item.nodeid for part in THOROUGH) and not config.getoption("thorough"):
            item.add_marker(pytest.mark.skip(reason="needs --thorough"))
        if item.path.parent.name == "browser":
            first_half = item.path.stem in ("test_every_page", "test_trust", "test_housing", "test_points")
            item.add_marker(pytest.mark.xdist_group("browser-1" if first_half else "browser-2"))
