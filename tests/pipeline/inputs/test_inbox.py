import gzip
import os
import threading

from drought_ops._pipeline.inbox import take_inbox
from tests.input_files import write

HEADER = "station_id,date,precip_mm\n"


def names(folder):
    return sorted(path.name for path in folder.rglob("*") if path.is_file())


def test_good_files_are_taken_oldest_first_and_bad_ones_set_aside(monitor, ask):
    home = monitor.settings.home
    os.utime(write(home, "inbox/z/first.csv", HEADER + "54511,2019-08-01,1"), (1e9, 1e9))
    write(home, "inbox/correction.gz", gzip.compress((HEADER + "54511,2019-08-01,2").encode()))
    for rain in (15, 16):
        write(home, "inbox/bad.csv", f"site,date,prcp\n54511,2019-08-01,{rain}")
        assert len(take_inbox(monitor).refused_files) == 1
    assert ask("SELECT precip_mm FROM drought.weather_daily") == [(2,)]
    assert names(home / "inbox") == []
    assert names(home / "rejected") == [
        "bad.1.csv",
        "bad.1.csv.reason.txt",
        "bad.csv",
        "bad.csv.reason.txt",
    ]
    assert "--units" in (home / "rejected/bad.csv.reason.txt").read_text()
    assert len(names(home / "archive")) == 5


def test_files_still_being_written_are_left_alone(new_monitor):
    with new_monitor(inbox_quiet_seconds=0.5) as monitor:
        inbox = monitor.settings.home / "inbox"
        for name in ("fresh.csv", "growing.csv", "open.csv", "upload.csv.part"):
            write(inbox, name, HEADER + "54511,2019-08-01,1\n")
        done = threading.Event()

        def grow():
            while not done.wait(0.02):
                with (inbox / "growing.csv").open("a") as stream:
                    stream.write("\n")

        writer = threading.Thread(target=grow)
        writer.start()
        try:
            with (inbox / "open.csv").open("a"):
                result = take_inbox(monitor)
        finally:
            done.set()
            writer.join()
        assert [file.name for file in result.files] == ["fresh.csv"]
        assert (
            [path.name for path in result.unfinished]
            == names(inbox)
            == ["growing.csv", "open.csv", "upload.csv.part"]
        )
