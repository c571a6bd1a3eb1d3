"""Describe what an exported firmware offers to a port, and write C that uses all of it."""

import re
import subprocess

from tests.support.tools import need

HEADERS = ("dvoc_config.h", "firmware/*.h", "link/*.h", "board/*.h", "hil_controller.h")
# What the manual and its example show. The rest is the blocks' own working, and may change.
SHOWN = re.compile(
    r"dvoc_(init|step|input|output|samples|abc|vec)|link_(hello|welcome)|(board|hil|HIL)_\w+"
    r"|DVOC_(FAULT|MODE|COMMAND)_\w+|DVOC_(\w+_BASE_\w+|SAMPLE_RATE_HZ|DELAY_SAMPLES)"
    r"|LINK_(HELLO|LOAD|SAMPLE|BYE|WELCOME|LOADED|DUTIES|NO_SESSION|VERSION)"
)
# These go over the link, or into a user's library, so the place of each field is fixed too.
FIXED = ("dvoc_input", "dvoc_output", "dvoc_samples", "link_hello", "link_welcome", "hil_")


def describe(export):
    text = "".join(path.read_text() for x in HEADERS for path in sorted(export.glob(x)))
    text = re.sub(r"/\*.*?\*/", "", text, flags=re.DOTALL)
    prototypes = re.findall(r"^(?!static|HIL_EXPORT)\w+ \w+\([^)]*\);", text, re.MULTILINE)
    fields = {
        name: re.findall(r"(\w+)(?:\[\w+\]|\)\(\))?[,;]", re.sub(r"\)\([^)]*\)", ")()", body))
        for body, name in re.findall(r"typedef struct \{([^}]*)\} (\w+);", text)
    }
    macros = sorted(set(re.findall(r"^#define (\w+) \S", text, re.MULTILINE)))
    numbers = re.findall(r"\b([A-Z_]+) = (\w+)\b", text)
    return {
        "functions": [" ".join(x.split()) for x in prototypes if SHOWN.fullmatch(_name_in(x))],
        "fields": {name: x for name, x in fields.items() if SHOWN.fullmatch(name)},
        "numbers": {name: x for name, x in numbers if SHOWN.fullmatch(name)},
        "macros": [name for name in macros if SHOWN.fullmatch(name)],
    }


def _name_in(prototype):
    return re.search(r"(\w+)\(", prototype)[1]


def program(described):
    """Return C that compiles and links only while all that is described is there."""
    lines = []
    for n, prototype in enumerate(described["functions"]):
        name = _name_in(prototype)
        defined = not name.startswith("board_")  # a port defines those
        used = f"void *used_{n} = (void *){name};" if defined else f"__typeof__({name}) *used_{n};"
        lines += [used, prototype]
    for kind, fields in described["fields"].items():
        lines.append(f"extern {kind} a_{kind};")
        lines += [f'_Static_assert(sizeof a_{kind}.{field}, "");' for field in fields]
        if kind.startswith(FIXED):
            place = "0"
            for field in fields:
                lines.append(f'_Static_assert(offsetof({kind}, {field}) == {place}, "{field}");')
                place = f"offsetof({kind}, {field}) + sizeof a_{kind}.{field}"
    lines += [f'_Static_assert({name} == {x}, "");' for name, x in described["numbers"].items()]
    lines += [f"#ifndef {name}\n#error {name}\n#endif" for name in described["macros"]]
    return "\n".join([*lines, "int main(void) { return !sizeof dvoc_config; }\n"])


def build(export, text):
    """Build C against an export's headers and sources. Return the compiler's complaints."""
    headers = [path.relative_to(export) for x in HEADERS for path in sorted(export.glob(x))]
    includes = "".join(f'#include "{name}"\n' for name in ["stddef.h", *headers])
    sources = [*export.glob("firmware/*.c"), *export.glob("link/*.c")]
    done = subprocess.run(
        [need("cc"), "-fno-math-errno", "-o", "port", *sources, "-x", "c", "-"],
        input=includes + text,
        cwd=export,
        capture_output=True,
        text=True,
    )
    return done.stderr if done.returncode else ""
