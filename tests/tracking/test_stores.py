"""A user's database is left as it is, ours is backed up, and a damaged one can be rebuilt."""

import os
import re
import shlex
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib.util import find_spec

import pytest
from alembic import command
from mlflow import MlflowClient
from mlflow.store.db.utils import _get_alembic_config
from mlflow.store.tracking.dbmodels.initial_models import Base as FirstTables
from sqlalchemy import NullPool, create_engine, inspect

from halfwidth.config.coverage import CoverageConfig
from halfwidth.config.loading.load import load_config
from halfwidth.core.errors import InputError
from halfwidth.tracking import sqlite_file, template
from halfwidth.tracking.failure import explain
from halfwidth.tracking.opening import connect, warm_up
from halfwidth.tracking.record import Experiment, Record
from halfwidth.tracking.schema_state import Schema
from halfwidth.tracking.store import (
    BESIDE_TAG,
    NO_OUTSIDE_CALLS,
    StoreError,
    TrackingStore,
    sqlite_uri,
)
from halfwidth.tracking.ui import find_store
from halfwidth.tracking.upload import open_experiment, upload
from halfwidth.workflows.backtest import run_backtest
from halfwidth.workflows.coverage.runner import run_coverage
from support.processes import environment, halfwidth
from support.runs import IN_PROCESS
from support.servers import halfwidth_ui, postgres

MLFLOW_3_8 = "1bd49d398cd23"
UNMARK = "PRAGMA application_id = 0;"
AS_FIRST_RELEASE = f"{UNMARK} UPDATE experiment_tags SET value = 'true' WHERE key = '{BESIDE_TAG}';"
MADE_BY_MLFLOW = "UPDATE experiments SET artifact_location = '/mlruns/0' WHERE experiment_id = 0;"
USERS_RUN = "INSERT INTO runs (run_uuid, experiment_id) VALUES ('theirs', 0);"


def create_as_mlflow_3_8(uri):
    engine = create_engine(uri, poolclass=NullPool)
    FirstTables.metadata.create_all(engine)
    with engine.begin() as connection:
        config = _get_alembic_config(uri)
        config.attributes["connection"] = connection
        command.upgrade(config, MLFLOW_3_8)


@pytest.fixture(scope="module")
def aged(tracked, tmp_path_factory):
    file = tmp_path_factory.mktemp("aged") / "mlflow.db"
    create_as_mlflow_3_8(sqlite_uri(file))
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("ATTACH ? AS new", [str(tracked / "mlflow.db")])
        (mark,) = database.execute("PRAGMA new.application_id").fetchone()
        database.execute(f"PRAGMA main.application_id = {mark}")
        for table in ("experiments", "experiment_tags", "runs", "tags", "params", "metrics"):
            columns = database.execute(f"PRAGMA main.table_info({table})")
            names = ", ".join(column[1] for column in columns)
            database.execute(f"INSERT INTO main.{table} SELECT {names} FROM new.{table}")
    return file


@pytest.fixture
def old(aged, runs):
    """Our store in ``runs``, as an earlier MLflow left it."""
    return shutil.copy(aged, runs / "mlflow.db")


def change(file, script):
    with closing(sqlite3.connect(file)) as database:
        database.executescript(script)


def dump(file):
    with closing(sqlite3.connect(file)) as database:
        return list(database.iterdump())


def snapshot(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def refusal(store):
    """The whole message, once it is seen that nothing in the folder has changed or appeared."""
    before = snapshot(store.folder)
    warm_up(store)
    with pytest.raises(StoreError) as refused:
        connect(store, pytest.fail)
    assert snapshot(store.folder) == before
    return ". ".join(explain(refused.value, store))


def log(store):
    client = connect(store, pytest.fail)
    experiment = open_experiment(client, store, Experiment("new"))
    return client.get_run(upload(client, experiment, "id", Record("run", metrics={"x": 2.0})))


def follow(message, **settings):
    """Type the commands of a message into a shell, and return what they print."""
    steps = [*re.findall(r"`((?:mv|export|unset|mlflow migrate-filestore) .*?)`", message)]
    steps.append(re.search(r"halfwidth track .*", message)[0])
    settings = environment(**NO_OUTSIDE_CALLS, **settings)
    done = subprocess.run(
        " && ".join(steps), shell=True, env=settings, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("script", "said"),
    [
        (UNMARK + MADE_BY_MLFLOW, "older"),
        (UNMARK, "older"),  # laid out like ours, and holding only what we logged to it
        (AS_FIRST_RELEASE + MADE_BY_MLFLOW, "older"),
        (AS_FIRST_RELEASE + USERS_RUN, "older"),
        (USERS_RUN, "older"),
        ("INSERT INTO experiments (name) VALUES ('theirs')", "older"),
        ("INSERT INTO registered_models (name) VALUES ('theirs')", "older"),
        (UNMARK + "PRAGMA journal_mode = WAL", "older"),
        ("UPDATE alembic_version SET version_num = 'future'", "newer"),
        (UNMARK + "DROP TABLE alembic_version", "tables are not"),
    ],
)
def test_a_store_that_is_not_ours_to_migrate_is_left_byte_for_byte(old, script, said):
    change(old, script)
    for uri in (None, sqlite_uri(old)):
        message = refusal(TrackingStore(old.parent, uri))
        assert said in message
        assert "left as it is" in message


@pytest.mark.parametrize(
    "uri", ["sqlite:///{}", "sqlite+pysqlite:///{}?timeout=9", "sqlite:///file:{}?uri=true"]
)
def test_another_programs_database_gains_no_tables(tmp_path, uri):
    change(tmp_path / "prices.db", "CREATE TABLE prices (close)")
    store = TrackingStore(tmp_path, uri.format(tmp_path / "prices.db"))
    assert "unset MLFLOW_TRACKING_URI" in refusal(store)


def test_a_users_current_store_that_lacks_a_table_is_not_completed(runs):
    change(runs / "mlflow.db", UNMARK + "DROP TABLE registered_model_aliases")
    assert "tables are not" in refusal(TrackingStore(runs))


@pytest.mark.parametrize(
    ("uri", "said"),
    [
        *((uri, "in memory") for uri in ("sqlite://", "sqlite:///:memory:")),
        *((uri, "a folder") for uri in ("mlruns", "file:mlruns", "sqlite_runs", "databricks_runs")),
    ],
)
def test_what_cannot_hold_runs_is_refused(tmp_path, monkeypatch, uri, said):
    monkeypatch.chdir(tmp_path)
    assert said in refusal(TrackingStore(tmp_path, uri))


@pytest.fixture
def file_store(runs, monkeypatch):
    """A folder in which MLflow has logged a run with an artifact."""
    folder = runs / "old runs"
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_ALLOW_FILE_STORE", "true")
        client = MlflowClient(folder.as_uri())
        run = client.create_run(client.create_experiment("theirs"), run_name="earlier").info.run_id
        client.log_text(run, "kept", "note.txt")
    return folder


@pytest.mark.skipif(not find_spec("mlflow.store.fs2db"), reason="MLflow 3.9 cannot copy a folder")
@pytest.mark.slow
def test_the_advice_for_a_file_store_copies_its_runs_and_adds_ours(runs, file_store):
    taken = runs / "old runs.db"
    taken.write_text("something else")
    uri = file_store.as_uri()
    message = refusal(TrackingStore(runs, uri))
    assert refusal(TrackingStore(runs, str(file_store))) == message
    assert follow(message, MLFLOW_TRACKING_URI=uri).count(" is run ") == 2
    assert taken.read_text() == "something else"
    client = MlflowClient(sqlite_uri(runs / "old runs.1.db"))
    theirs, ours = (
        client.search_runs([client.get_experiment_by_name(name).experiment_id])
        for name in ("theirs", "halfwidth")
    )
    assert (len(theirs), len(ours)) == (1, 4)
    assert [file.path for file in client.list_artifacts(theirs[0].info.run_id)] == ["note.txt"]


def test_a_file_store_is_used_once_the_user_allows_it(runs, file_store, track):
    uri = {"MLFLOW_TRACKING_URI": str(file_store)}
    assert "set MLFLOW_ALLOW_FILE_STORE=true" in track(runs, expect=1, **uri)
    first = track(runs, MLFLOW_ALLOW_FILE_STORE="true", **uri)
    assert track(runs, MLFLOW_ALLOW_FILE_STORE="true", **uri) == first
    assert len([*file_store.glob("*/*/artifacts/report.html")]) == 2


@pytest.mark.parametrize("name", ["{}/someone@example.com/study", "/Users/../../up"])
def test_an_experiments_name_never_becomes_a_folder(runs, tmp_path, track, name):
    name = name.format(tmp_path)
    before = {*tmp_path.rglob("*")}
    track(runs / "one", MLFLOW_EXPERIMENT_NAME=name)
    client = MlflowClient(sqlite_uri(runs / "mlflow.db"))
    found = client.search_runs([client.get_experiment_by_name(name).experiment_id])
    homes = [runs / "mlartifacts" / run.info.run_id for run in found]
    added = {path for path in tmp_path.rglob("*") if path.suffix != ".lock"} - before
    assert len(homes) == 2
    assert "report.html" in {path.name for path in added}
    assert all(any(map(path.is_relative_to, homes)) for path in added)
    assert sqlite_file.examine(runs / "mlflow.db") == (Schema.CURRENT, True)


def test_new_stores_are_copies_of_the_first_unless_that_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    template.write_empty_tables(tmp_path / "earlier.db")
    (kept,) = (tmp_path / "cache").rglob("*.db")
    kept.write_bytes(b"")
    template.write_empty_tables(tmp_path / "first.db")
    monkeypatch.setattr(template, "_initialize_tables", pytest.fail)
    assert log(TrackingStore(tmp_path)).data.metrics == {"x": 2.0}
    assert dump(kept) == dump(tmp_path / "first.db")
    default = MlflowClient(sqlite_uri(tmp_path / "mlflow.db")).get_experiment("0")
    assert default.artifact_location == (tmp_path / "mlartifacts" / "0").as_uri()


def killed_while_writing(file):
    script = (
        "import os, sqlite3, sys; database = sqlite3.connect(sys.argv[1]);"
        "database.execute('PRAGMA cache_size = 1');"
        "database.execute('UPDATE params SET value = zeroblob(5000)'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, file], check=True)
    assert file.with_name(f"{file.name}-journal").stat().st_size


def test_a_killed_writers_journal_is_no_damage_and_is_left_in_a_users_store(tracked, old):
    change(old, UNMARK)
    killed_while_writing(old)
    assert "older" in refusal(TrackingStore(old.parent))
    current = shutil.copy(tracked / "mlflow.db", old.with_name("current.db"))
    killed_while_writing(current)
    assert log(TrackingStore(old.parent, sqlite_uri(current))).data.metrics == {"x": 2.0}


@pytest.mark.slow
def test_run_track_and_ui_leave_a_users_store_and_their_advice_works(tracked, old, track, capsys):
    change(old, UNMARK + MADE_BY_MLFLOW + USERS_RUN)
    runs, before = old.parent, old.read_bytes()
    shutil.copytree(tracked.parent / "cache", runs / ".halfwidth-cache")
    config = load_config(tracked.parent / "config.yaml")
    results = run_backtest(config, runs / "three", cluster=IN_PROCESS, quiet=True)
    assert results.metrics.height == 1
    warning = capsys.readouterr().err
    messages = [track(runs, expect=1), halfwidth("ui", runs, expect=1)]
    for message in (*messages, warning):
        assert "left as it is" in message
        assert "mlflow db upgrade" in message
    assert follow(messages[0]).count(" is run ") == 3
    assert old.read_bytes() == before
    assert [path.name for path in runs.glob("*mlflow.db*")] == ["mlflow.db"]


def test_logging_to_a_users_current_store_does_not_make_it_ours(runs):
    file = runs / "mlflow.db"
    change(file, UNMARK + "PRAGMA foreign_keys = OFF; DELETE FROM runs; DELETE FROM tags;")
    change(file, "DELETE FROM experiment_tags; DELETE FROM experiments WHERE experiment_id != 0")
    assert log(TrackingStore(runs)).data.metrics == {"x": 2.0}
    assert sqlite_file.examine(file) == (Schema.CURRENT, False)


def test_an_empty_file_that_the_user_names_is_filled_and_keeps_its_permissions(tmp_path):
    file = tmp_path / "new.db"
    file.touch(0o600)
    assert log(TrackingStore(tmp_path, sqlite_uri(file))).data.metrics == {"x": 2.0}
    assert file.stat().st_mode & 0o777 == 0o600


def test_postgresql_is_created_if_empty_and_never_migrated(tmp_path):
    with postgres("secret-word") as port:
        server = f"postgresql+psycopg2://mlflow:secret-word@127.0.0.1:{port}"

        def engine(name):
            return create_engine(
                f"{server}/{name}", poolclass=NullPool, isolation_level="AUTOCOMMIT"
            )

        with engine("postgres").connect() as connection:
            for name in ("empty", "older"):
                connection.exec_driver_sql(f"CREATE DATABASE {name}")
            connection.exec_driver_sql("CREATE TABLE prices (close real)")
        create_as_mlflow_3_8(f"{server}/older")
        for name, said in (("older", "schema is older"), ("postgres", "tables are not")):
            tables = inspect(engine(name)).get_table_names()
            message = refusal(TrackingStore(tmp_path, f"{server}/{name}"))
            assert said in message
            assert "secret-word" not in message
            assert inspect(engine(name)).get_table_names() == tables
        assert log(TrackingStore(tmp_path, f"{server}/empty")).data.metrics == {"x": 2.0}


def test_the_ui_opens_no_other_store_for_its_model_registry(runs, aged, tmp_path, monkeypatch):
    theirs = shutil.copy(aged, tmp_path / "mlflow.db")
    monkeypatch.chdir(tmp_path)
    names = ["MLFLOW_REGISTRY_URI", "MLFLOW_WORKSPACE_STORE_URI", "MLFLOW_TRACE_STORE_URI"]
    others = dict.fromkeys(names, sqlite_uri(theirs))
    with halfwidth_ui(runs, MLFLOW_ENABLE_WORKSPACES="true", **others) as reader:
        reader.post("registered-models/create", name="model")
        assert "model" in reader.get("api/2.0/mlflow/registered-models/search").text
        assert len(reader.runs()) == 4
    assert theirs.read_bytes() == aged.read_bytes()
    (runs / "mlflow.db").unlink()
    with pytest.raises(InputError, match="run halfwidth track"):
        find_store(runs)


@pytest.mark.parametrize("script", ["", AS_FIRST_RELEASE], ids=["marked", "first release"])
def test_our_old_store_is_backed_up_and_migrated(old, script, track):
    change(old, script)
    old.chmod(0o600)
    runs, before = old.parent, dump(old)
    earlier, backup = runs / "mlflow.db.1.bak", runs / "mlflow.db.2.bak"
    earlier.write_text("an earlier backup")
    warm_up(TrackingStore(runs))
    assert dump(old) == before
    if script:
        assert f"kept as {backup}" in track(runs)
    with halfwidth_ui(runs) as reader:
        assert script or f"kept as {backup}" in reader.process.stdout.readline()
        found = {run["run_name"]: run for run in reader.runs()}
        assert len(reader.runs()) == 4
        report = reader.artifact(found["small (one)"], "report.html")
    assert report == (runs / "one" / "report.html").read_bytes()
    assert (dump(backup), earlier.read_text()) == (before, "an earlier backup")
    assert {file.stat().st_mode & 0o777 for file in (old, backup)} == {0o600}
    assert sorted(runs.glob("*.bak")) == [earlier, backup]
    assert sqlite_file.examine(old) == (Schema.CURRENT, True)


def test_a_migration_that_is_killed_or_fails_leaves_the_old_store_whole(old):
    script = (
        "import os, pathlib, sys, sqlalchemy; from halfwidth.tracking.sqlite_file import migrate\n"
        "@sqlalchemy.event.listens_for(sqlalchemy.Engine, 'after_cursor_execute')\n"
        "def kill(connection, cursor, statement, *_):\n"
        "    if statement.strip().startswith('DROP TABLE'): os.kill(os.getpid(), 9)\n"
        "migrate(pathlib.Path(sys.argv[1]))"
    )
    before, store = old.read_bytes(), TrackingStore(old.parent)
    assert subprocess.run([sys.executable, "-c", script, old]).returncode == -signal.SIGKILL
    assert old.read_bytes() == before

    change(old, "CREATE TABLE online_scoring_configs (in_the_way)")
    before = old.read_bytes()
    with pytest.raises(StoreError, match="it is as it was"):
        connect(store, pytest.fail)
    assert old.read_bytes() == before
    assert not [*old.parent.glob("*.bak"), *old.parent.glob("*.scratch")]

    change(old, "DROP TABLE online_scoring_configs")
    assert len(connect(store, lambda _: None).search_runs(["1"])) == 4


def wipe_params(file):
    with closing(sqlite3.connect(file)) as database:
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'params'"
        (page,) = database.execute(query).fetchone()
    with file.open("r+b") as raw:
        raw.seek((page - 1) * 4096)
        raw.write(bytes(4096))


DAMAGE = {
    "truncated": lambda file: os.truncate(file, 30_000),
    "last byte lost": lambda file: os.truncate(file, file.stat().st_size - 1),
    "zero bytes": lambda file: os.truncate(file, 0),
    "text": lambda file: file.write_text("<html>Not found</html>" * 99),
    "garbled schema": lambda file: file.write_bytes(
        file.read_bytes().replace(b"CREATE TABLE", b"CREATE \xffABLE")
    ),
    "one page wiped": wipe_params,
    "table dropped": lambda file: change(file, "DROP TABLE metrics"),
    "folder": lambda file: (file.unlink(), file.mkdir()),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_store_is_named_and_left(runs, damage):
    DAMAGE[damage](runs / "mlflow.db")
    message = refusal(find_store(runs / "one"))
    assert re.search(r"is damaged .*Move mlflow\.db aside", message)
    assert message.endswith(f"halfwidth track {shlex.quote(str(runs))}")


def test_damage_deep_in_a_large_store_is_found_once_it_causes_a_failure(runs, monkeypatch):
    monkeypatch.setattr(sqlite_file, "_ALWAYS_CHECKED_BYTES", 0)
    wipe_params(runs / "mlflow.db")
    store = TrackingStore(runs)
    client = connect(store, pytest.fail)
    with pytest.raises(Exception, match="malformed") as failure:
        client.search_runs(["1"])
    assert "Move mlflow.db aside" in explain(failure.value, store)[1]


@pytest.mark.slow
def test_the_advice_for_a_damaged_store_restores_every_run(runs, track):
    study = {"replications": 2, "model": {"epochs": 1}, "intervals": {"replicates": 8}}
    study["worlds"] = [{"kind": "no_premium", "assets": 20, "months": 80}]
    run_coverage(CoverageConfig.model_validate(study), runs / "study", cluster=IN_PROCESS)

    def contents():
        with closing(sqlite3.connect(runs / "mlflow.db")) as database:
            query = "SELECT name, status, key, value FROM runs JOIN {} USING (run_uuid)"
            tables = ("params", "metrics")
            return [sorted(database.execute(query.format(table))) for table in tables]

    before, files = contents(), sorted(path.name for path in runs.glob("mlartifacts/**/*.*"))
    assert track(runs).count(" is run ") == 3
    assert contents() == before
    killed_while_writing(runs / "mlflow.db")
    shutil.copy(runs / "mlflow.db-journal", runs / "journal")
    dump(runs / "mlflow.db")
    os.truncate(runs / "mlflow.db", 30_000)
    message = track(runs / "one", expect=1)
    assert message.split("Move")[1] == halfwidth("ui", runs, expect=1).split("Move")[1]
    (runs / "journal").rename(runs / "mlflow.db-journal")  # as if left behind by the move
    shutil.rmtree(runs / "mlartifacts")
    assert follow(message).count(" is run ") == 3
    assert contents() == before
    assert sorted(path.name for path in runs.glob("mlartifacts/**/*.*")) == files


def test_one_damaged_run_folder_does_not_keep_the_others_out(runs, track):
    (runs / "one" / "returns.parquet").write_bytes(b"cut")
    output = track(runs, expect=2)
    assert f"{runs / 'one'} was not uploaded" in output
    assert f"{runs / 'two'} is run " in output


def test_the_advice_for_a_deleted_experiment_names_its_store(runs):
    store = TrackingStore(runs)
    client = connect(store, pytest.fail)
    client.delete_experiment("1")
    with pytest.raises(StoreError, match="was deleted") as refused:
        open_experiment(client, store, Experiment("halfwidth"))
    restore = re.search("`(.*?)`", refused.value.advice)[1]
    subprocess.run(
        restore, shell=True, check=True, cwd=runs / "one", env=environment(**NO_OUTSIDE_CALLS)
    )
    assert open_experiment(client, store, Experiment("halfwidth")) == "1"
