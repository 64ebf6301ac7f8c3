import pytest

from adapters.files.site_file import load_toml
from tests.support import BATTERY, ENGINE, make_site, write_site
from trader.errors import InputError
from trader.site import Site


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"batteries": [BATTERY | {"capacity_kw": 5}]},
            "batteries[0].capacity_kw: unknown setting; did you mean capacity_kwh?",
        ),
        ({"pv": {"peak_kw": 1, "zzz": 1}}, "pv.zzz: unknown setting; use one of peak_kw,"),
        ({"grid": None}, "grid: is required; add it"),
        ({"pv": {"peak_kw": "160"}}, "pv.peak_kw = '160': must be a number, without quotes"),
        ({"pv": {"peak_kw": -1}}, "pv.peak_kw = -1: must be greater than 0"),
        (
            {"batteries": [BATTERY | {"min_soc": 0.9, "max_soc": 0.2}]},
            "min_soc (0.9) must be below",
        ),
        ({"batteries": [BATTERY | {"charge_efficiency": 95}]}, "less than or equal to 1"),
        ({"batteries": BATTERY}, "double brackets"),
        (
            {"engines": [ENGINE | {"min_kw": 80}]},
            "engines[0]: min_kw (80.0) is above max_kw (50.0)",
        ),
        ({"engines": [ENGINE | {"name": "BESS"}]}, "'BESS' is used twice"),
        ({"engines": [ENGINE | {"name": "grid"}]}, "'grid' is reserved"),
        ({"engines": [ENGINE | {"name": "a/#"}]}, "holds only letters"),
        ({"engines": [ENGINE | {"name": "=cmd"}]}, "starts with a letter"),
        ({"timezone": "Berlin"}, "use an IANA name"),
        ({"market": {"interval_minutes": 20}}, "must be 15, 30 or 60"),
        ({"market": {"interval_minutes": 60, "product_minutes": 15}}, "raise product_minutes"),
        ({"market": {"imbalance": {"short_factor": 0.5}}}, "market.imbalance.short_factor"),
        ({"market": {"gate_time": "noon"}}, "market.gate_time"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, changes, message):
    path = write_site(tmp_path / "site.toml", **changes)
    with pytest.raises(InputError) as error:
        load_toml(path, Site)
    assert message in str(error.value)
    assert str(error.value).startswith(str(path))


def test_broken_toml_names_the_line(tmp_path):
    (tmp_path / "site.toml").write_text('name = "a"\ntimezone = Europe/Rome\n')
    with pytest.raises(InputError, match="line 2"):
        load_toml(tmp_path / "site.toml", Site)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_editor_s_encoding(tmp_path, encoding):
    path = write_site(tmp_path / "site.toml")
    path.write_text(path.read_text().replace("test", "Müller"), encoding, newline="\r\n")
    assert load_toml(path, Site) == make_site(name="Müller")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Müller", "cp1252"),
        ("Müller", "cp850"),
        ("Łódź", "cp1250"),
        ("Plzeň", "cp1250"),
        ("Søby", "cp1252"),
        ("Šiaulių", "cp1257"),
        ("София", "cp1251"),
        ("Αθήνα", "cp1253"),
        ("東京", "shift-jis"),
    ],
)
def test_another_code_page_is_read_rightly_or_refused_by_name(tmp_path, name, encoding):
    path = write_site(
        tmp_path / "site.toml", name="NAME", market={"zone": "DK1" * (name == "Søby")}
    )
    path.write_bytes(path.read_text().replace("NAME", name).encode(encoding))
    try:
        outcome = load_toml(path, Site).name
    except InputError as error:
        outcome = str(error)
    assert outcome == name or ("save it as UTF-8" in outcome and encoding != "cp1252")


@pytest.mark.parametrize(
    "text", ["a = " + "[" * 5000, "a." * 900 + "b = 1", "a = " + "{b = " * 5000]
)
def test_absurd_nesting_gets_a_message(tmp_path, text):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=r"site\.toml: it is nested more than 32 deep"):
        load_toml(tmp_path / "site.toml", Site)
