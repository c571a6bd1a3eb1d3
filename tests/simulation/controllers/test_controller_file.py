import pytest
from pytest import approx

import hil
from c_kernels import SOURCES
from hil.simulation.controllers.program import load_program
from tests.simulation.controllers.support import THREE, brief, here, written
from tests.support.tools import must, need

IDLE = brief(duration_s=0.01, initial={"state": "stopped"})
PROJECT = {
    "my rev [2]/c.toml": 'sources = ["src/*.c", "src/**/*.cpp"]\ninclude = "inc"\ndefines.N = 3',
    "my rev [2]/inc/gain.h": "#define GAIN 2\nint shared;",
    # Firmware often has such names, which the C library has too.
    "my rev [2]/src/a.c": '#include "gain.h"\nint time = 7; int step(void) { return GAIN * time; }',
    "my rev [2]/src/b.c": '#include "gain.h"',
    "my rev [2]/src/deep/main.cpp": """
        #include <vector>
        #include "hil_controller.h"
        extern "C" int step(void);
        inline int &calls() { static int count; return count; }
        static double value; static int count; static bool flag = true;
        static const hil_variable signals[] = {HIL_VARIABLE("value", value, ""),
            HIL_VARIABLE("count", count, ""), HIL_VARIABLE("flag", flag, ""), HIL_END};
        static const hil_description description = {HIL_CONTROLLER_VERSION, 0, 0, signals, 0};
        const hil_description *hil_describe() { return &description; }
        uint32_t hil_init(const hil_setup *) { return HIL_CONTROLLER_VERSION; }
        void hil_step(const hil_input *, hil_output *)
        {
            value = std::vector<int>(N).size() * step();
            count = ++calls();
        }""",
}


def test_c_and_cpp_build_together_and_again_when_a_header_changes(tmp_path):
    need("c++")
    file = written(tmp_path, PROJECT)
    trace = here(IDLE.changed(inverters=[{"name": "b", "state": "stopped"}]), file).trace
    assert trace["controller.value"] == approx(3 * 2 * 7) and all(trace["controller.flag"] == 1)
    assert list(trace["controller.count"]) == list(trace["b.controller.count"]) == [*range(1, 101)]
    (file.parent / "inc/gain.h").write_text("#define GAIN 5")
    assert here(IDLE, file).trace["controller.value"] == approx(3 * 5 * 7)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "sources is missing"),
        ('source = ["a.c"]', "Did you mean sources"),
        ('sources = ["a.c"]\nlibrary = "x.so"', "exclude each other"),
        ('sources = ["src/*.c"]', "matches no C or C"),
        ('sources = ["src\\main.c"]', "with / in place of"),
        ('sources = ["a.h"]', "name their folder under include"),
        ('sources = ["a.c"]\ninclude = ["inc"]', "is no folder"),
        ('sources = ["a.c"]\nformat = 2', "newer than this bench"),
        ('library = "x.so"', "x.so, which is no file"),
        ('library = "a.h"', "cannot be loaded"),
        ('library = "x.dll"', "Windows DLL.*runs on Windows.*sources.*Linux library"),
        ("duration_s = 1", "looks like a scenario"),
        ('sources = ["a.c"]', r"a\.c:2:\d+: error: .oops. undeclared"),
        ('sources = ["b.c"]', "undefined reference to .missing"),
        ('sources = ["c.c"]', r"c\.c:1:\d+: fatal error: Lost\.h(.|\n)*include = "),
    ],
)
def test_what_is_wrong_is_said(text, said, tmp_path):
    files = {
        "c.toml": text,
        "a.c": "\nint f(void) { return oops; }",
        "b.c": "void missing(void); void hil_step(void) { missing(); }",
        "c.c": '#include "Lost.h"',
        "a.h": "",
        "x.dll": "MZ",
    }
    with pytest.raises(hil.InputError, match=said):
        here(IDLE, written(tmp_path, files))


def test_code_that_crashes_as_it_is_loaded_does_no_harm(tmp_path):
    file = written(tmp_path, {"a.c": "int hil_describe(void) { return *(volatile int *)0; }"})
    with pytest.raises(hil.InputError, match=r"crashed .* while it was loaded"):
        hil.run(IDLE, controller=file)


def test_a_library_finds_another_beside_it(tmp_path):
    written(tmp_path, {"gain.c": "double gain = 0.02;", "c.toml": 'library = "lib/model.so"'})
    source = (THREE / "own.c").read_text()
    source = source.replace(
        "    return &d", "extern double gain; gains.damping_r = gain; return &d"
    )
    written(tmp_path, {"lib/model.c": source})
    build = [need("cc"), "-shared", "-fPIC", f"-I{THREE}", f"-I{SOURCES / 'adapters'}"]
    must(*build, "../gain.c", "-o", "libgain.so", cwd=tmp_path / "lib")
    linking = ["-L.", "-lgain", "-lm", "-Wl,-rpath,$ORIGIN"]
    must(*build, "model.c", "-o", "model.so", *linking, cwd=tmp_path / "lib")
    assert load_program(tmp_path / "c.toml").description.parameters[2].default == 0.02
    assert here(brief(), tmp_path / "c.toml").passed
