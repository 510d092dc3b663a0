"""A file that was written anew under its old name: another log, or the same one exported again?

Bytes can't tell, since Parquet, XES, JSON arrays and sheets change throughout when they grow. The rows can.
"""

from dataclasses import replace

from ingest.formats.scan import TEXT, Caveat
from ingest.formats.typed import as_type
from ingest.store.database import Store, StoredLog
from ingest.store.inserting import recounted
from ingest.store.reading import merged_cells
from monitors.errors import UserError, counted


def settle(store: Store, old: StoredLog, new: StoredLog) -> tuple[str, StoredLog | None, list[Caveat]]:
    """Both are in the store's cells. Leave each row there once; give a word for the file, and what is left of `old`."""
    run, table = store.session.connection.execute, f"{store.alias}.cells"
    sound, common = old.rows - old.damaged, _in_both(store, old, new)
    if old.rows == 0 or 0 < common == sound:
        run(f"DELETE FROM {table} WHERE log = {old.id}")
        return "grown" if new.rows > old.rows else "unchanged", None, []
    retired = replace(old, path=None)
    if common == 0:
        return "new", retired, []
    # An export of the latest rows begins with those that the previous one ended with.
    last, first = f"ORDER BY place DESC LIMIT {common}", f"ORDER BY place LIMIT {common}"
    if _in_both(store, old, new, last, first) == common:
        places = f"SELECT place FROM {table} WHERE log = {old.id} AND NOT damaged {last}"
        run(f"DELETE FROM {table} WHERE log = {old.id} AND place IN ({places})")
        return "grown", recounted(store, [replace(retired, sha256="")])[0], []
    if 2 * common <= sound:
        sentence = (
            f"{new.name} holds another log than before, and the store keeps both. They have {counted(common, 'row')} "
            "alike. If it is the same log exported again, load it into a new store."
        )
        return "new", retired, [Caveat("alike", sentence)]
    if new.rows < old.rows:
        raise UserError(
            f"{new.name} has lost rows since it was loaded: it has {common:,} of the {old.rows:,} that {store.name} "
            "holds. Nothing was changed. Load the logs into a new store to match the file, or leave the file out."
        )
    run(f"DELETE FROM {table} WHERE log = {old.id}")
    sentence = f"{new.name} was edited, in {counted(old.rows - common, 'row')}. The store holds it as it is now."
    return "edited", None, [Caveat("edited", sentence)]


def _in_both(store: Store, old: StoredLog, new: StoredLog, of_old: str = "", of_new: str = "") -> int:
    """How many rows are alike, in the columns that both have."""
    columns = store.columns()
    cells = {log.id: merged_cells(columns, log.columns) for log in (old, new)}
    shared = [name for name in cells[old.id] if name in cells[new.id]]
    if 2 * len(shared) <= len(cells[old.id]):
        return 0
    selects = [
        f"(SELECT {', '.join(as_type(cells[log.id][name], TEXT) for name in shared)} FROM {store.alias}.cells "
        f"WHERE log = {log.id} AND NOT damaged {which})"
        for log, which in ((old, of_old), (new, of_new))
    ]
    query = f"SELECT count(*) FROM ({' INTERSECT ALL '.join(selects)})"
    return int(store.session.connection.execute(query).fetchall()[0][0])
