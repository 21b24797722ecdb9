import pytest


@pytest.mark.parametrize("width", [1200, 360])
def test_a_reader_clicks_from_the_index_to_an_event_and_its_turbine(demo, browser, width):
    tab = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    complaints, requests = [], []
    tab.on("console", lambda message: complaints.append(message.text))
    tab.on("pageerror", lambda error: complaints.append(error))
    tab.on("request", lambda request: requests.append(request.url))

    def arrive(link, heading, *charts):
        link.first.click()
        tab.get_by_role("heading", level=1, name=heading).wait_for()
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        for name in charts:
            drawn = tab.get_by_role("img", name=name).locator("path").first
            assert drawn.bounding_box()["width"] > width / 4

    tab.goto((demo / "reports/index.html").as_uri())
    arrive(tab.get_by_role("link", name="Read the summary"), "iced now")
    arrive(tab.locator("#sites").get_by_role("link", name="fell"), "iced now")
    iced = tab.locator("#attention").get_by_role("link", name="Iced")
    arrive(iced, "Icing on", "Power, kW", "Wind speed", "Temperature", "Ice sensor", "deficit")
    arrive(tab.get_by_role("link", name="Turbine"), "Turbine fell", "by wind speed", "long-term reference")
    arrive(tab.get_by_role("link", name="All reports"), "iced now")
    arrive(tab.get_by_role("link", name="2024-09-10 to 2025-01-10"), "Icing cost")
    assert complaints == []
    assert len(requests) >= 7
    assert all(url.startswith((demo.as_uri(), "data:")) for url in requests)
