import pytest

from upscale.config import load_config, load_sensor
from upscale.core.errors import ConfigError

TEXT = "# Café\nsensor:\n  shape: box\n  blur: 0.5\nlocal:\n  ridge: 0.001\n  passes: 10\n"
MEANING = {"sensor": {"shape": "box", "blur": 0.5}, "local": {"ridge": 0.001, "passes": 10}}
BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.fixture
def file(tmp_path):
    return tmp_path / "mine.yaml"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_change_nothing(file, encoding, newline):
    file.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert load_config(file) == load_config(MEANING)


@pytest.mark.parametrize(
    ("usual", "other"),
    [
        ("0.001", "1e-3"),
        ("0.001", "1.0E-03"),
        ("0.5", "+.5"),
        ("0.5", '"0.5"'),
        ("0.5", "[&b 0.5, *b]"),
        ("10", "010"),
        ("10", "10.0"),
        ("box", "Box"),
        ("sensor", "SENSOR"),
        ("  ", "\N{NO-BREAK SPACE}" * 2),
        ("# Café", "---"),
        pytest.param(TEXT, f"```yaml\n{TEXT}```\n", id="pasted from Markdown"),
    ],
)
def test_spellings_change_nothing(file, usual, other):
    file.write_text(TEXT.replace(usual, other), encoding="utf-8")
    assert load_config(file) == load_config(MEANING)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            b"tile: 64\nclip: true\nTile: 32\n",
            "line 3: duplicate key 'tile', first given on line 1",
        ),
        (b"local:\n\tpasses: 2\n", "line 2: indent with spaces"),
        (b"tile: [64\n", "is not valid YAML"),
        (b"tile:64\n", "must hold `key: value` lines"),
        (b"# nothing\n", "is empty"),
        (b"tile: 64\n---\ntile: 32\n", "several documents"),
        (b"tile: 1:30\n", "tile must be a whole number"),
        (b"sensor: {noise: true}\n", "sensor.noise must be a number"),
        (b"sensor: {noise: .nan}\n", "sensor.noise must be a number"),
        (b"sensor:\n  blur: 0,5\n", "decimals with a point"),
        (b"extends: caf\xe9.yaml\n", "save the file as UTF-8"),
        (b'sensor: "\\e[31m\\0"\n', "no sensor or file named"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not YAML text"),
        (b"tile: &a [*a]\n", "no finished anchor"),
        pytest.param(BOMB.encode(), "with aliases expanded", id="alias bomb"),
        pytest.param(b"[" * 500_000, "nest", id="deep"),
        pytest.param(b"#" * 1_000_001, "too large", id="large"),
    ],
)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(file, content, cause):
    file.write_bytes(content)
    with pytest.raises(ConfigError) as caught:
        load_config(file)
    message = str(caught.value)
    assert message.startswith(f"{file}: ") and cause in message
    assert message.isprintable()


def test_loading_runs_no_code(file, tmp_path):
    file.write_text(f"tile: !!python/object/apply:os.mkdir ['{tmp_path / 'made'}']\n")
    with pytest.raises(ConfigError, match="is not allowed"):
        load_config(file)
    assert not (tmp_path / "made").exists()


def test_the_largest_table_is_within_the_limits(file):
    row = "  - [" + ", ".join(["1.2345678901234567e-05"] * 129) + "]\n"
    file.write_text("weights:\n" + row * 129)
    assert len(load_sensor(file).weights) == 129
