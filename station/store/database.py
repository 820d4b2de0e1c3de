"""Opening, upgrading and copying the database."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Self

from sqlalchemy import Connection, create_engine, exc
from sqlalchemy.pool import QueuePool

from station.errors import StationError
from station.log import start_logging
from station.store.schema import metadata

REVISION = "0002"  # the newest migration, named here so that opening need not load Alembic
Transaction = Connection  # what `read` and `write` give, so that other packages need not import SQLAlchemy


class StoreError(StationError):
    """The database cannot be read or written."""


class DatabaseBusy(StoreError):
    """Another program holds the database's write lock."""


def migrate(connection: Connection) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    command.upgrade(config, "head")


def _create(connection: Connection) -> None:
    """What the migrations would build, without the quarter of a short dry run that loading Alembic takes."""
    metadata.create_all(connection)
    connection.exec_driver_sql("CREATE TABLE alembic_version (version_num VARCHAR(32) NOT NULL PRIMARY KEY)")
    connection.exec_driver_sql("INSERT INTO alembic_version VALUES (?)", (REVISION,))


def refuse_writes(connection: Connection) -> None:
    """Make SQLite refuse every further write, to rehearse a full disk."""
    connection.exec_driver_sql("PRAGMA query_only = 1")


class Database:
    """A station's SQLite file, shared by threads and processes through short transactions."""

    def __init__(
        self, path: Path, *, create: bool = False, durable: bool = True, patience_s: float = 30.0
    ) -> None:
        """Open it, and bring it up to date. One that is not `durable` does not wait for the disk."""
        if not create and not path.is_file():
            raise StoreError(
                "There is no such database.", "Run a plan first, or name another with --db.", file=str(path)
            )
        self.path = path
        self._durable, self._patience_s = durable, patience_s
        self._engine = create_engine(
            "sqlite://",
            creator=self._connect,
            poolclass=QueuePool,
            max_overflow=-1,
            pool_reset_on_return=None,
        )
        try:
            self._upgrade()
            start_logging(path)
        except BaseException:
            self.close()
            raise

    def _connect(self) -> sqlite3.Connection:
        # Transactions are begun by hand, as the driver would not begin one for a read or a schema change.
        connection = sqlite3.connect(
            self.path, timeout=self._patience_s, isolation_level=None, check_same_thread=False
        )
        connection.execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'NORMAL'}")
        connection.execute("PRAGMA journal_size_limit = 16777216")
        return connection

    @contextmanager
    def _transaction(self, begin: str | None) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                if begin:
                    connection.exec_driver_sql(begin)
                yield connection
                connection.commit()
        except (exc.DBAPIError, sqlite3.Error) as error:
            cause = getattr(error, "orig", error)
            if getattr(cause, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY:
                raise DatabaseBusy(
                    "Another program has locked the database.", "Close that program.", file=str(self.path)
                ) from error
            raise StoreError(
                f"The database cannot be used: {cause}.",
                "Check that this is a station's database, that its folder exists and can be written, "
                "and that the disk has room.",
                file=str(self.path),
            ) from error

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One consistent view. It never blocks a writer."""
        with self._transaction("BEGIN") as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One transaction. Keep it short, as a running station waits for it."""
        with self._transaction("BEGIN IMMEDIATE") as connection:
            yield connection

    def _revision(self, connection: Connection) -> str | None:
        tables = connection.exec_driver_sql("SELECT name FROM sqlite_master").scalars().all()
        if tables and not {"alembic_version", "runs", "samples"} <= set(tables):
            raise StoreError(
                "This database belongs to another program.", "Name another with --db.", file=str(self.path)
            )
        return connection.exec_driver_sql("SELECT * FROM alembic_version").scalar() if tables else None

    def _upgrade(self) -> None:
        with self.read() as connection:
            revision = self._revision(connection)
        if revision is not None and revision > REVISION:
            raise StoreError(
                "A newer release of the station wrote this database.",
                "Install that release, or a later one.",
                file=str(self.path),
            )
        if revision == REVISION:
            return
        with self._transaction(None) as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = WAL")
        with self.write() as connection:
            # Asked again, as another process may have been quicker.
            (migrate if self._revision(connection) else _create)(connection)

    def backup(self, target: Path) -> None:
        """Copy one consistent view, while a station writes. The copy appears whole or not at all."""
        if target.exists():
            raise StoreError("This file exists already.", "Give the copy a new name.", file=str(target))
        partial = target.with_name(target.name + ".partial")
        try:
            with closing(self._connect()) as source, closing(sqlite3.connect(partial)) as copy:
                source.backup(copy)
            partial.replace(target)
        except (OSError, sqlite3.Error) as error:
            partial.unlink(missing_ok=True)
            raise StoreError(
                f"The copy cannot be written: {error}.",
                "Check that its folder exists and has room.",
                file=str(target),
            ) from error

    def close(self) -> None:
        self._engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
