import codecs

import pytest

from hil import InputError, load_scenario
from tests.support.tools import cli

BAD = {
    "[[events]]\ntime_s = 0.5\ngrid_votage = 0.5": "events[0].grid_votage is not a known key. "
    "Did you mean grid_voltage?",
    "[filter]\nl_i = -0.02": "filter.l_i is -0.02",
    "[initial]\np_ref = nan": "initial.p_ref is nan. It must be a finite number",
    "[[events]]\ntime_s = 3\np_ref = 1": "the run ends at 1 s",
    "[ratings]\ndc_voltage_v = 250": "too low for the grid",
    "[initial]\np_ref = 0,5": "Write decimals with a point",
    "[initial]\np_ref = '0.5'": "a number, without quotes",
    "[initial]\np_ref = true": "must be a number",
    "[line]\nscr = 3\nl = 0.1": "Give one form",
    "[[checks]]\nsignal = 'imag'\nmax = 1": "Did you mean i_mag?",
    "[[checks]]\nsignal = 'p'": "Give at least one",
    "[[checks]]\nsignal = 'p'\nmax = 1\nfrom_s = 0.5\nto_s = 0.4": "no sample to check",
    "[[checks]]\nsignal = 'p'\nmax = 1\nto_s = 2": "after the run ends",
    "[controller]\nlimiter = 'soft'": "'smooth', 'hard' or 'none'",
    "[bridge]\ndead_time_s = 2": "it is in seconds",
    "record_rate_hz = 1e12": "is too high",
    "format = 99": "Upgrade",
}


@pytest.mark.parametrize("text", BAD)
def test_the_message_says_where_and_what(text, tmp_path):
    (tmp_path / "bad.toml").write_text(f"duration_s = 1\n{text}\n")
    with pytest.raises(InputError) as caught:
        load_scenario(tmp_path / "bad.toml")
    assert "bad.toml: " in str(caught.value) and BAD[text] in str(caught.value)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (b"duration_s = 1e12", []),
        (b"", []),
        (bytes(range(256)), []),
        (b"#" * 5_000_000, []),
        (None, []),
        (b"duration_s = 1", ["--plant", "ful"]),
        (b"duration_s = 1", ["--controller", "firmwar"]),
    ],
    ids=["absurd", "empty", "binary", "huge", "missing", "plant", "controller"],
)
def test_bad_input_exits_2_with_one_message_and_writes_nothing(content, options, tmp_path):
    if content is not None:
        (tmp_path / "s.toml").write_bytes(content)
    done = cli("run", "s.toml", *options, cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("Error: ") == 1
    assert not (tmp_path / "runs").exists()


def test_text_in_an_encoding_that_does_not_show_itself_is_refused_by_name(tmp_path):
    (tmp_path / "s.toml").write_bytes("Юг = 1\n".encode("utf-16-le"))
    with pytest.raises(InputError, match=r"s\.toml: not text in a known encoding"):
        load_scenario(tmp_path / "s.toml")


CLEAN = 'name = "Süd"\nduration_s = 1\n[controller]\nlimiter = "hard"\n'


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("[controller]", "[ Controller ]").replace("hard", " HARD").encode(),
        CLEAN.replace(" = ", "\xa0=\xa0").encode(),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(content, tmp_path):
    (tmp_path / "s.toml").write_bytes(content)
    scenario = load_scenario(tmp_path / "s.toml")
    assert (scenario.name, scenario.duration_s, scenario.controller.limiter) == ("Süd", 1, "hard")
