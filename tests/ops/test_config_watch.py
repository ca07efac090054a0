"""An error in config.toml during unattended work. The real scheduler meets one in its own test."""

import stat

import pytest

from drought_ops._errors import UsageError
from drought_ops._ops.config_watch import ConfigWatch, _main, settings_in_force
from tests.ops.support import free_port, write_config


@pytest.fixture
def config(monitor, duty, monkeypatch):
    home = monitor.settings.home
    monkeypatch.setenv("DROUGHT_OPS_HOME", str(home))
    monkeypatch.setenv("DROUGHT_OPS_DATABASE_URL", monitor.settings.database_url.get_secret_value())
    monkeypatch.setenv("DROUGHT_OPS_CMA_USER", "from-a-variable")
    write_config(home, duty, cma_password="hush", daily_schedule="15 6 * * *")
    return home / "config.toml"


def look(watch):
    for _ in range(3):
        watch.check()


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ('"hush"', '"hush', "line 3"),
        ("cma_password", "cma_pasword", "cma_pasword: no such setting"),
        ("15 6 * * *", "15 6 31 2 *", "daily_schedule: names a day that never comes"),
    ],
)
def test_a_typo_is_told_once_and_the_last_good_settings_stand(config, duty, right, wrong, cause):
    said, good = [], config.read_text()
    watch = ConfigWatch(said.append)
    config.write_text(good.replace(right, wrong))
    look(watch)
    look(ConfigWatch(lambda _: None))  # A restart.
    (line,), (message,) = said, duty.messages
    for text in (line, message, _main(["--check"])):
        assert str(config) in text
        assert cause in text
        assert "hush" not in text
    assert settings_in_force().settings.daily_schedule == "15 6 * * *"

    config.write_text(good)
    look(watch)
    assert "is mended" in said[1]
    assert _main(["--check"]) is None
    config.write_text(good.replace(right, wrong))
    look(watch)
    assert len(duty.messages) == 2


def test_the_copy_is_private_and_follows_only_a_file_that_is_saved_whole(config):
    watch, good = ConfigWatch(print), config.read_text()
    copy = config.parent / "airflow/last-good-config.toml"
    config.write_text("")  # An editor has begun to save.
    watch.check()
    assert copy.read_text() == good
    config.write_text(good.replace("15 6", "45 7"))
    look(watch)
    assert "45 7" in copy.read_text()
    assert "from-a-variable" not in copy.read_text()
    assert stat.S_IMODE(copy.stat().st_mode) == 0o600


def test_an_unreadable_file_is_told_although_the_database_is_down(config, duty, monkeypatch):
    monkeypatch.setenv("DROUGHT_OPS_DATABASE_URL", f"postgresql://127.0.0.1:{free_port()}/none")
    watch = ConfigWatch(print)
    config.unlink()
    config.mkdir()
    look(watch)
    (message,) = duty.messages
    assert "config.toml: cannot be read (Is a directory)" in message


def test_with_no_good_copy_the_error_is_raised(config):
    config.write_text("langauge = 'en'")
    with pytest.raises(UsageError, match="langauge: no such setting"):
        ConfigWatch(print)
