"""The private PostgreSQL server under the home folder.

It listens on no network address. Its socket lies in a folder that only its owner can enter.
"""

import fcntl
import hashlib
import os
import pwd
import shutil
import signal
import stat
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg2
from sqlalchemy import URL

from drought_ops._errors import DroughtOpsError

_USER = "drought"
_DATABASE = "drought_ops"
_SOCKET = ".s.PGSQL.5432"
_WAIT_S = 600  # Crash recovery after a large load takes minutes.
_INSTALL = (
    "On Debian or Ubuntu run:\n"
    "  sudo apt-get install postgresql postgresql-postgis postgresql-postgis-scripts\n"
    "On Fedora: sudo dnf install postgresql-server postgis. On macOS: brew install postgis.\n"
    "Or set DROUGHT_OPS_DATABASE_URL to a PostGIS server, or use docker-compose.yml."
)
_CONFIG = """
listen_addresses = ''
port = 5432
unix_socket_permissions = 0700
timezone = 'Asia/Shanghai'
shared_buffers = 256MB
work_mem = 32MB
maintenance_work_mem = 128MB
max_wal_size = 4GB
wal_level = minimal
max_wal_senders = 0
max_locks_per_transaction = 512
random_page_cost = 1.1
jit = off
logging_collector = on
log_filename = '%a.log'
log_truncate_on_rotation = on
log_checkpoints = off
log_min_error_statement = panic
"""


def program_dirs(program: str = "pg_ctl") -> dict[Path, int]:
    """Return the folders that hold one of PostgreSQL's programs, by version, newest first."""
    patterns = ("usr/lib/postgresql/*/bin", "usr/pgsql-*/bin", "opt/homebrew/opt/postgresql*/bin")
    found = {folder for pattern in patterns for folder in Path("/").glob(pattern)}
    if on_path := shutil.which(program):
        found.add(Path(on_path).resolve().parent)
    majors = {folder: _major(folder / program) for folder in found if (folder / program).exists()}
    return dict(sorted(majors.items(), key=lambda item: item[1], reverse=True))


def start(home: Path) -> URL:
    """Create and start the server if need be, and return its address."""
    data = home / "postgres"
    home.mkdir(parents=True, exist_ok=True)
    with _locked(home):
        if not (data / "PG_VERSION").exists():
            _create(data)
        sockets = _socket_dir(data)
        if not _answers(sockets):
            _launch(data, sockets)
    return URL.create(
        "postgresql", _USER, database=_DATABASE, query={"host": str(sockets), "port": "5432"}
    )


def is_running(home: Path) -> bool:
    return _postmaster(home / "postgres") is not None


def stop(home: Path) -> bool:
    """Stop the server, and return whether it was running."""
    data = home / "postgres"
    if not data.exists():
        return False
    with _locked(home):
        server = _postmaster(data)
        if server is None:
            return False
        # The server removes its pid file before it ends, and its logger ends later still.
        family = [server, *server.children()]
        server.send_signal(signal.SIGINT)
        deadline = time.monotonic() + _WAIT_S
        while any(map(_is_alive, family)):
            if time.monotonic() > deadline:
                raise DroughtOpsError(f"The database did not stop; see {data / 'log'}")
            time.sleep(0.02)
        shutil.rmtree(_socket_dir(data), ignore_errors=True)
    return True


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _major(program: Path) -> int:
    version = subprocess.run([program, "-V"], capture_output=True, text=True).stdout
    return int("".join(c if c.isdigit() else " " for c in version).split()[0])


def _has_postgis(programs: Path, major: int) -> bool:
    root = programs.parent
    shares = [Path(f"/usr/share/postgresql/{major}"), root / "share", root / "share/pgsql"]
    shares += [*root.glob("share/postgresql*"), Path(f"/opt/homebrew/share/postgresql@{major}")]
    return any((share / "extension/postgis.control").exists() for share in shares)


def _programs(major: int | None = None) -> Path:
    for programs, found in program_dirs().items():
        if major in (None, found) and _has_postgis(programs, found):
            return programs
    if major is None:
        raise DroughtOpsError(f"PostgreSQL with PostGIS is not installed.\n{_INSTALL}")
    raise DroughtOpsError(
        f"This home's database needs PostgreSQL {major} with PostGIS. On Debian or Ubuntu run:\n"
        f"  sudo apt-get install postgresql-{major}-postgis-3 postgresql-{major}-postgis-3-scripts"
    )


def _owner(data: Path) -> tuple[int, int]:
    """Return the server's user and group. It refuses root, who lends it the folder's owner."""
    if os.geteuid() != 0:
        return os.geteuid(), os.getegid()
    if (found := data.stat()).st_uid != 0:
        return found.st_uid, found.st_gid
    try:
        account = pwd.getpwnam("postgres")
    except KeyError:
        raise DroughtOpsError(
            "As root, the database runs under the account 'postgres', which does not exist. "
            "Run: useradd --system postgres"
        ) from None
    return account.pw_uid, account.pw_gid


@contextmanager
def _locked(home: Path) -> Iterator[None]:
    with os.fdopen(os.open(home / ".postgres.lock", os.O_CREAT | os.O_RDWR, 0o600), "rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _run(program: Path, data: Path, *arguments: str, stdin: str = "") -> None:
    """Run a server program on a data folder, which `{data}` in an argument stands for."""
    uid, gid = _owner(data)
    as_root = os.geteuid() == 0
    # The server's account may be unable to walk down to the folder, as under /root. An
    # inherited descriptor reaches it without opening the folders above to anyone.
    descriptor = os.open(data, os.O_RDONLY)
    path = f"/proc/self/fd/{descriptor}/." if as_root else str(data)
    try:
        done = subprocess.run(
            [program, *(argument.replace("{data}", path) for argument in arguments)],
            input=stdin,
            capture_output=True,
            text=True,
            cwd="/",
            env={"PATH": os.defpath, "LC_ALL": "C"},
            pass_fds=[descriptor],
            user=uid if as_root else None,
            group=gid if as_root else None,
            extra_groups=[] if as_root else None,
            start_new_session=True,
        )
    finally:
        os.close(descriptor)
    if done.returncode:
        raise DroughtOpsError(f"{program.name} failed for {data}: {done.stderr.strip()}")


def _create(data: Path) -> None:
    programs = _programs()
    partial = data.with_name(".postgres.partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir(mode=0o700)
    os.chown(partial, *_owner(partial))
    options = ["--encoding=UTF8", "--locale=C", "--auth-local=trust", "--auth-host=reject"]
    _run(programs / "initdb", partial, "-D", "{data}", "-U", _USER, *options)
    with (partial / "postgresql.conf").open("a") as config:
        config.write(_CONFIG)
    create = f"CREATE DATABASE {_DATABASE}\n"
    _run(programs / "postgres", partial, "--single", "-D", "{data}", "postgres", stdin=create)
    partial.rename(data)


def _socket_dir(data: Path) -> Path:
    """Return the socket's private folder. Its path ends at 107 bytes, so it is not in the home."""
    created = (data / "PG_VERSION").stat().st_mtime_ns
    name = hashlib.sha256(f"{data.resolve()}{created}".encode()).hexdigest()[:16]
    folder = Path("/tmp") / f"drought-ops-{name}"
    with suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    found = folder.lstat()
    is_private = stat.S_ISDIR(found.st_mode) and not found.st_mode & 0o077
    if not is_private or found.st_uid not in (os.geteuid(), _owner(data)[0]):
        raise DroughtOpsError(f"{folder} is not this user's private folder; have it removed")
    os.chown(folder, *_owner(data))
    return folder


def _answers(sockets: Path) -> bool:
    try:
        psycopg2.connect(host=str(sockets), port=5432, user=_USER, dbname="postgres").close()
    except psycopg2.OperationalError:
        return False
    return True


def _postmaster(data: Path) -> psutil.Process | None:
    """Return this folder's server. A process id alone may be another's after a reboot."""
    try:
        process = psutil.Process(int((data / "postmaster.pid").read_text().split()[0]))
        marker = f"unix_socket_directories={_socket_dir(data)}"
        return process if marker in process.cmdline() else None
    except (FileNotFoundError, IndexError, ValueError, psutil.Error):
        return None


def _launch(data: Path, sockets: Path) -> None:
    deadline = time.monotonic() + _WAIT_S
    while server := _postmaster(data):  # It is starting, recovering or stopping.
        if _answers(sockets):
            return
        if time.monotonic() > deadline:
            raise DroughtOpsError(f"The database runs but does not answer; see {data / 'log'}")
        with suppress(FileNotFoundError, psutil.Error):
            is_ready = (data / "postmaster.pid").read_text().split()[-1:] == ["ready"]
            if is_ready and not (sockets / _SOCKET).exists():  # Someone cleaned /tmp.
                server.send_signal(signal.SIGINT)
        time.sleep(0.1)
    # After a crash or a reboot, these may name a zombie or another program, which PostgreSQL
    # would take for a live server. Its shared memory still keeps a second one off the data.
    for lock in (data / "postmaster.pid", sockets / f"{_SOCKET}.lock"):
        lock.unlink(missing_ok=True)
    programs = _programs(int((data / "PG_VERSION").read_text()))
    waiting = ["--wait", f"--timeout={_WAIT_S}", "--log={data}/startup.log"]
    options = f"--options=-c unix_socket_directories={sockets}"
    log = data / "startup.log"
    while True:
        log.unlink(missing_ok=True)
        try:
            _run(programs / "pg_ctl", data, "start", "-D", "{data}", *waiting, options)
            return
        except DroughtOpsError as error:
            said = log.read_text(errors="replace").strip() if log.exists() else ""
            # A killed server's workers finish their statements before they notice.
            if "is still in use" not in said or time.monotonic() > deadline:
                raise DroughtOpsError(f"{error}\n{said}".strip()) from None
        time.sleep(0.3)
